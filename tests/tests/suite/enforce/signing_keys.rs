//! Rotating and revoking the keys that sign tokens.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use hallpass_tests::{Broker, Reply, StoreKind, eventually, on_both_stores};
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use super::jwt;
use super::sales::{self, DEAL, verdict};

pub(super) fn key_set(broker: &Broker) -> Vec<Value> {
    Reply::to(broker.anonymous("GET /.well-known/jwks.json")).ok()["keys"].as_array().unwrap().clone()
}

pub(super) fn verifies(keys: &[Value], token: &str) -> bool {
    keys.iter().filter(|key| key["kid"] == key_id(token)).any(|key| {
        let mut validation = Validation::new(key["alg"].as_str().unwrap().parse().unwrap());
        validation.set_audience(&["hallpass"]);
        let key = DecodingKey::from_jwk(&serde_json::from_value(key.clone()).unwrap()).unwrap();
        jsonwebtoken::decode::<Value>(token, &key, &validation).is_ok()
    })
}

fn key_id(token: &str) -> String {
    jwt::header(token)["kid"].as_str().unwrap().to_owned()
}

fn rotate(broker: &Broker) {
    broker.call("POST /v1/signing-keys/rotate", json!({})).ok();
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

fn no_request_fails_while_keys_rotate(store: StoreKind) {
    let deployment = sales::plain(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let (is_done, rounds) = (AtomicBool::new(false), AtomicUsize::new(0));
    let keep_asking = |issuer: &Broker, judge: &Broker| {
        let (_done, first) = (SetOnDrop(&is_done), issuer.token("T-1"));
        while !is_done.load(SeqCst) {
            for token in [&issuer.token("T-1"), &first] {
                assert_eq!(verdict(&judge.gateway(token, DEAL)), "allowed");
            }
            rounds.fetch_add(1, SeqCst);
        }
    };
    std::thread::scope(|scope| {
        let _done = SetOnDrop(&is_done);
        for (issuer, judge) in [(writer, reader), (reader, writer), (reader, reader)] {
            scope.spawn(|| keep_asking(issuer, judge));
        }
        for broker in [writer, reader].repeat(4) {
            let target = rounds.load(SeqCst) + 6;
            eventually("requests are under way", || rounds.load(SeqCst) >= target || is_done.load(SeqCst));
            rotate(broker);
        }
    });
}

fn a_key_set_cached_before_a_rotation_verifies_after_it(store: StoreKind) {
    let mut deployment = sales::plain(store);
    let before: Vec<_> = deployment.brokers.iter().map(|broker| broker.token("T-1")).collect();
    let cached = key_set(deployment.reader());
    rotate(deployment.writer());
    deployment.crash();
    for (broker, old) in deployment.brokers.iter().zip(&before) {
        let new = broker.token("T-1");
        assert_ne!(key_id(&new), key_id(old));
        assert!(verifies(&cached, &new) && verifies(&key_set(deployment.reader()), old));
        assert_eq!(verdict(&deployment.reader().gateway(old, DEAL)), "allowed");
    }
}

fn a_revoked_key_takes_its_tokens_with_it(store: StoreKind) {
    let mut deployment = sales::plain(store);
    let leaked = deployment.reader().token("T-1");
    let revoke = format!("POST /v1/signing-keys/{}/revoke", key_id(&leaked));
    assert!(deployment.brokers.iter().all(|broker| broker.gateway(&leaked, DEAL).status == 200));
    Reply::to(deployment.writer().anonymous(&revoke).json(&json!({}))).refused(401, "unauthorized");
    deployment.writer().call("POST /v1/signing-keys/unknown/revoke", json!({})).refused(404, "not_found");
    deployment.writer().call(&revoke, json!({})).ok();
    for _ in ["before a crash", "after it"] {
        for broker in &deployment.brokers {
            assert_eq!(verdict(&broker.gateway(&leaked, DEAL)), "401 invalid_token");
            assert!(!verifies(&key_set(broker), &leaked));
            assert_eq!(verdict(&broker.gateway(&deployment.reader().token("T-1"), DEAL)), "allowed");
        }
        deployment.crash();
    }
}

fn brokers_go_on_after_every_key_is_revoked(store: StoreKind) {
    let deployment = sales::plain(store);
    let tokens = || deployment.brokers.iter().map(|broker| broker.token("T-1")).collect::<Vec<_>>();
    let (old, leaked) = (tokens(), key_set(deployment.writer()));
    for key in &leaked {
        deployment
            .writer()
            .call(&format!("POST /v1/signing-keys/{}/revoke", key["kid"].as_str().unwrap()), json!({}))
            .ok();
    }
    for (old, new) in old.iter().zip(&tokens()) {
        assert_eq!([old, new].map(|token| deployment.reader().gateway(token, DEAL).status), [401, 200]);
        assert!(!verifies(&leaked, new));
    }
}

on_both_stores!(
    brokers_go_on_after_every_key_is_revoked,
    no_request_fails_while_keys_rotate,
    a_key_set_cached_before_a_rotation_verifies_after_it,
    a_revoked_key_takes_its_tokens_with_it,
);
