//! Ticket tokens and the key set.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hallpass_tests::{Broker, Reply, StoreKind, on_both_stores};
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::{Value, json};

use super::sales::{self, DEAL, MAYA, OMAR, OTHER_DEAL, act, assign, put, time, wait_for_expiry};

on_both_stores!(
    a_token_verifies_against_any_brokers_key_set,
    a_token_carries_roles_and_one_ticket,
    a_token_is_dead_for_good_once_its_assignment_ends,
    an_altered_or_foreign_token_is_refused
);

fn verified_claims(broker: &Broker, token: &str) -> Value {
    let published = Reply::to(broker.anonymous("GET /.well-known/jwks.json")).ok();
    assert!(published["keys"].as_array().unwrap().iter().all(|key| key.get("d").is_none()), "{published}");
    let keys: JwkSet = serde_json::from_value(published).unwrap();
    let header = jsonwebtoken::decode_header(token).unwrap();
    assert_eq!(header.typ.as_deref(), Some("at+jwt"));
    let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
    let mut validation = Validation::new(Algorithm::ES256);
    validation.set_audience(&["hallpass"]);
    jsonwebtoken::decode(token, &key, &validation).unwrap().claims
}

fn a_token_verifies_against_any_brokers_key_set(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    assign(writer, "T", DEAL, MAYA);
    let claims = verified_claims(reader, &writer.token("T"));
    assert_eq!([&claims["iss"], &claims["sub"], &claims["ticket"]], [&writer.url(), MAYA, "T"]);
    assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 300);
    let short = put(writer, "S", json!({"assignee": MAYA, "ttl": "2m"})).ok();
    assert_eq!(verified_claims(writer, &reader.token("S"))["exp"], time(&short["expires_at"]).as_second());
}

fn a_token_carries_roles_and_one_ticket(store: StoreKind) {
    let deployment = sales::start(store);
    let writer = deployment.writer();
    assign(writer, "A", DEAL, MAYA);
    assign(writer, "B", OTHER_DEAL, MAYA);
    let lines = ["GET /deals/1001", "POST /deals/1001/evaluations", "PUT /customers/harbour", "GET /deals/1002"];
    let statuses = |token: String| lines.map(|line| deployment.reader().gateway(&token, line).status);
    assert_eq!(statuses(writer.token("A")), [200, 200, 200, 403]);
    assert_eq!(statuses(writer.token("B")), [403, 403, 200, 200]);
}

fn a_token_is_dead_for_good_once_its_assignment_ends(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    type Ending<'a> = &'a dyn Fn(&str) -> Reply;
    let endings: [(&str, Ending<'_>); 8] = [
        ("completed", &|id| act(writer, id, "complete", json!({}))),
        ("cancelled", &|id| act(writer, id, "cancel", json!({}))),
        ("reopened", &|id| act(writer, id, "reopen", json!({}))),
        ("delegated", &|id| act(writer, id, "delegate", json!({"by": MAYA, "to": OMAR}))),
        ("reassigned", &|id| put(writer, id, json!({"assignee": OMAR}))),
        ("unassigned", &|id| put(writer, id, json!({}))),
        ("moved", &|id| put(writer, id, json!({"assignee": MAYA, "object": OTHER_DEAL}))),
        ("expired", &|id| {
            act(writer, id, "renew", json!({"ttl": "1s"})).ok();
            wait_for_expiry(reader, id);
            act(writer, id, "token", json!({})).refused(409, "not_assigned");
            act(writer, id, "renew", json!({"ttl": "1h"}))
        }),
    ];
    for (id, end) in endings {
        assign(writer, id, DEAL, MAYA);
        let token = writer.token(id);
        assert_eq!(reader.gateway(&token, "GET /deals/1001").status, 200, "{id}");
        end(id).ok();
        assert_eq!(reader.gateway(&token, "PUT /customers/harbour").status, 401, "{id}");
        put(writer, id, json!({"assignee": MAYA, "sequence": 1})).ok();
        assert_eq!(reader.gateway(&token, "GET /deals/1001").status, 401, "{id}");
        assert_eq!(reader.gateway(&writer.token(id), "GET /deals/1001").status, 200, "{id}");
    }
}

fn an_altered_or_foreign_token_is_refused(store: StoreKind) {
    let (deployment, foreign) = (sales::start(store), sales::start(StoreKind::Embedded));
    let [first, second, third] = [(&deployment, "A"), (&deployment, "B"), (&foreign, "A")].map(|(deployment, id)| {
        assign(deployment.writer(), id, DEAL, MAYA);
        deployment.writer().token(id)
    });
    assert_eq!(deployment.reader().gateway(&first, "GET /deals/1001").status, 200);
    let ([header, claims, signature], other_claims) =
        (<[&str; 3]>::try_from(Vec::from_iter(first.split('.'))).unwrap(), second.split('.').nth(1).unwrap());
    let unsigned = URL_SAFE_NO_PAD.encode(r#"{"alg":"none","typ":"at+jwt"}"#);
    let altered = [
        format!("{header}.{other_claims}.{signature}"),
        format!("{header}.{claims}."),
        format!("{unsigned}.{claims}."),
    ];
    for token in altered.iter().chain([&third, &hallpass_tests::ADMIN_KEY.to_owned()]) {
        assert_eq!(deployment.reader().gateway(token, "GET /deals/1001").status, 401, "{token}");
    }
    Reply::to(deployment.reader().anonymous("GET /v1/tickets/A").bearer_auth(&first)).refused(401, "unauthorized");
}
