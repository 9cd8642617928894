//! Envoy's `jwt_authn` as an independent verifier of ticket tokens.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hallpass_tests::StoreKind::Embedded;
use serde_json::json;

use super::gateway::{Gateway, Program};
use crate::enforce::jwt::{self, Key};
use crate::enforce::sales::{self, DEAL};

fn envoy_verifies(algorithm: &str) {
    let deployment = sales::start(Embedded, &["--token-algorithm", algorithm]);
    let broker = deployment.writer();
    let gateway = Gateway::start(Program::EnvoyOffline, broker);
    let token = sales::token_with(broker, json!({"authorization_details": true}));
    let received = gateway.passes(
        &token,
        DEAL,
        &["X-Hallpass-Claims: e30", "X_Hallpass_Claims: e30", "X.Hallpass.Claims: e30", "X-Hallpass-Subject: x"],
    );
    let claims = BASE64_URL_SAFE_NO_PAD.decode(received.header("x-hallpass-claims")).unwrap();
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&claims).unwrap(), jwt::claims(&token));
    assert_eq!(received.header("x-hallpass-subject"), "");

    for (flaw, flawed) in Key::behind(broker, &token).flawed(&token) {
        let expected = if flaw.ends_with("audience") { 403 } else { 401 };
        assert_eq!(gateway.stops(&flawed, DEAL, &[]).status(), expected, "{flaw}");
    }

    broker.call("POST /v1/signing-keys/rotate", json!({})).ok();
    gateway.passes(&broker.token("T-1"), DEAL, &[]);

    // The lag that the manual warns of.
    sales::complete(broker, "T-1");
    assert_eq!(broker.gateway(&token, DEAL).status, 401);
    gateway.passes(&token, DEAL, &[]);
}

#[test]
fn envoy_verifies_es256() {
    envoy_verifies("ES256");
}

#[test]
fn envoy_verifies_rs256() {
    envoy_verifies("RS256");
}
