//! What ticket tokens say, and which are refused.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{eventually, on_both_stores};
use serde_json::json;

use super::jwt::{self, Key, changed, now};
use super::oauth::introspect;
use super::sales::{self, DEAL, token_with, verdict};
use super::signing_keys::{key_set, verifies};

const ISSUER: &str = "https://auth.example.com";

#[test]
fn tokens_follow_rfc_9068() {
    for algorithm in ["ES256", "RS256"] {
        let deployment = sales::start(Embedded, &["--token-algorithm", algorithm, "--public-url", ISSUER]);
        let (broker, before) = (deployment.writer(), now());
        let token = broker.token("T-1");
        let (header, claims) = (jwt::header(&token), jwt::claims(&token));
        assert_eq!(changed(&header, json!({"kid": null})), json!({"typ": "at+jwt", "alg": algorithm}));
        let issued = claims["iat"].as_i64().unwrap();
        assert!((before..=now()).contains(&issued));
        let expected = json!({"iss": ISSUER, "sub": "user:maya", "aud": "hallpass", "iat": issued, "exp": issued + 300,
            "client_id": "key:admin#first", "ticket": "T-1", "jti": claims["jti"], "assignment": claims["assignment"]});
        assert_eq!(claims, expected);
        assert_ne!(jwt::claims(&broker.token("T-1"))["jti"], claims["jti"]);
        let keys = key_set(broker);
        assert!(verifies(&keys, &token));
        assert!(keys.iter().all(|key| key["use"] == "sig" && key["alg"] == algorithm && key.get("d").is_none()));
    }
}

fn flawed_tokens_are_refused(store: StoreKind) {
    for algorithm in ["ES256", "RS256"] {
        let deployment = sales::start(store, &["--token-algorithm", algorithm]);
        let (reader, good) = (deployment.reader(), deployment.writer().token("T-1"));
        let (key, header, claims) = (Key::behind(deployment.writer(), &good), jwt::header(&good), jwt::claims(&good));
        assert_eq!(verdict(&reader.gateway(&key.sign(&header, &claims), DEAL)), "allowed");
        let mut flawed = key.flawed(&good);
        for claim in ["iss", "sub", "exp", "iat", "jti", "client_id", "assignment"] {
            flawed.push((claim, key.sign(&header, &changed(&claims, json!({claim: null})))));
        }
        for (flaw, changes) in [
            ("no type", json!({"typ": null})),
            ("another type", json!({"typ": "JWT"})),
            ("no key id", json!({"kid": null})),
            ("a critical header", json!({"crit": ["exp"]})),
        ] {
            flawed.push((flaw, key.sign(&changed(&header, changes), &claims)));
        }
        flawed.push(("just expired", key.sign(&header, &changed(&claims, json!({"exp": now()})))));
        for (flaw, token) in flawed {
            let reply = reader.gateway(&token, DEAL);
            assert_eq!(verdict(&reply), "401 invalid_token", "{algorithm}: {flaw}");
            assert_eq!(reply.header("www-authenticate"), Some(r#"Bearer realm="hallpass", error="invalid_token""#));
            // Introspection reports the audience and leaves judging it to the caller.
            assert_eq!(introspect(reader, &token)["active"], flaw == "wrong audience", "{algorithm}: {flaw}");
        }
    }
}

on_both_stores!(flawed_tokens_are_refused);

#[test]
fn a_remembered_token_still_expires() {
    let (deployment, mut token) = (sales::start(Embedded, &["--token-ttl", "2s"]), String::new());
    let broker = deployment.writer();
    eventually("a token is used in time", || {
        token = broker.token("T-1");
        broker.gateway(&token, DEAL).status == 200
    });
    eventually("it is refused", || broker.gateway(&token, DEAL).status == 401);
}

#[test]
fn a_token_works_only_for_its_audience() {
    let deployment = sales::plain(Embedded);
    let route = r#"{method: GET, path: "/crm/{id}", operation: retrieve, object: "sales_deal:{id}", audience: crm}"#;
    sales::add_routes(deployment.writer(), &[route]).ok();
    for (audience, expected) in [(None, [200, 401]), (Some("crm"), [401, 200]), (Some("CRM"), [401, 401])] {
        let token = token_with(deployment.writer(), json!({"audience": audience}));
        assert_eq!([DEAL, "GET /crm/1001"].map(|line| deployment.reader().gateway(&token, line).status), expected);
    }
}

#[test]
fn a_token_carries_its_tuples_while_they_fit() {
    let deployment = sales::plain(Embedded);
    let broker = deployment.writer();
    sales::assign(broker, "T-2", "sales_deal:1002", "user:maya");
    let token = token_with(broker, json!({"authorization_details": true}));
    let mut tuples = jwt::claims(&token)["authorization_details"][0]["tuples"].as_array().unwrap().clone();
    tuples.sort_by_key(ToString::to_string);
    let expected = [
        json!({"operation": "access", "object": "product:crane"}),
        json!({"operation": "create", "type": "evaluation", "below": "sales_deal:1001"}),
        json!({"operation": "display", "type": "product", "below": "org_unit:north"}),
        json!({"operation": "edit", "object": "customer:harbour"}),
        json!({"operation": "retrieve", "object": "sales_deal:1001"}),
    ];
    assert_eq!(tuples, expected);

    let products = || (0..50).map(|index| format!("product:{index}"));
    let objects: Vec<_> = products().map(|id| json!({"id": id})).collect();
    let relations: Vec<_> =
        products().map(|id| json!({"from": "sales_deal:1001", "relation": "line_item", "to": id})).collect();
    broker.call("POST /v1/graph", json!({"objects": objects, "relations": relations})).ok();
    let refusal = broker.call("POST /v1/tickets/T-1/token", json!({"authorization_details": true}));
    assert!(refusal.refused(422, "token_too_large").contains("the limit is 2000; ask without `authorization_details`"));
    assert_eq!(verdict(&broker.gateway(&broker.token("T-1"), "GET /products/49")), "allowed");

    sales::complete(broker, "T-1");
    assert_eq!(verdict(&broker.gateway(&token, DEAL)), "401 invalid_token");
}

#[test]
fn tuples_with_a_condition_stay_out_of_a_token() {
    let deployment = sales::plain(Embedded);
    let policy = std::fs::read_to_string(hallpass_tests::example("sales/policy.yaml")).unwrap();
    let conditional = r#"{type: sales_deal, when: "context.is_urgent", operations"#;
    deployment.writer().put_policy(&policy.replace("{type: sales_deal, operations", conditional)).ok();
    let details = jwt::claims(&token_with(deployment.writer(), json!({"authorization_details": true})));
    let tuples = details["authorization_details"][0]["tuples"].as_array().unwrap();
    assert_eq!((tuples.len(), tuples.iter().any(|tuple| tuple["operation"] == "retrieve")), (4, false));
}
