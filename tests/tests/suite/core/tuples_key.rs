//! What an operator sees of a ticket in Redis.

use hallpass_tests::StoreKind;
use serde_json::{Value, json};

use super::sales::{self, DEAL, MAYA, act, assign, deal_tuples, put, time, tuples_in_redis, tuples_key};

#[test]
fn it_expires_with_the_grant() {
    let deployment = sales::start(StoreKind::Redis);
    let (writer, redis) = (deployment.writer(), deployment.redis.as_ref().unwrap());
    let assert_ends_with = |ticket: Value| {
        let end: i64 = redis.run(&["PEXPIRETIME", &tuples_key("T")]);
        assert_eq!(end, time(&ticket["expires_at"]).as_millisecond());
    };
    assert_ends_with(assign(writer, "T", DEAL, MAYA));
    assert_ends_with(act(writer, "T", "renew", json!({"ttl": "2d"})).ok());
    act(writer, "T", "renew", json!({"ttl": "1s"})).ok();
    drop(deployment.brokers);
    hallpass_tests::eventually("Redis alone drops the key", || !redis.run::<bool>(&["EXISTS", &tuples_key("T")]));
}

#[test]
fn it_exists_only_while_the_ticket_is_assigned() {
    let deployment = sales::start(StoreKind::Redis);
    let writer = deployment.writer();
    for verb in ["complete", "cancel", "reopen"] {
        put(writer, verb, json!({})).ok();
        assert_eq!(tuples_in_redis(&deployment, verb), None);
        assign(writer, verb, DEAL, MAYA);
        assert_eq!(tuples_in_redis(&deployment, verb), Some(deal_tuples()));
        act(writer, verb, verb, json!({})).ok();
        assert_eq!(tuples_in_redis(&deployment, verb), None);
    }
}
