//! The read barrier between two brokers on one Redis.

use hallpass_tests::StoreKind;
use serde_json::json;

use super::sales::{self, DEAL, MAYA, OMAR, act, assign, put};

const ROUNDS: usize = 100;

#[test]
fn the_first_check_on_the_other_broker_is_denied() {
    let deployment = sales::start(StoreKind::Redis);
    let revoke_and_check = |user: &str, writer, reader: &hallpass_tests::Broker| {
        for round in 0..ROUNDS {
            let id = format!("{user}-{round}");
            assign(writer, &id, DEAL, user);
            let token = writer.token(&id);
            let is_allowed = || match round % 2 {
                0 => reader.allows(user, "retrieve", DEAL),
                _ => reader.gateway(&token, "GET /deals/1001").status == 200,
            };
            assert!(is_allowed(), "{id}");
            match round % 3 {
                0 => act(writer, &id, "complete", json!({})).ok(),
                1 => act(writer, &id, "cancel", json!({})).ok(),
                _ => put(writer, &id, json!({})).ok(),
            };
            assert!(!is_allowed(), "{id}");
        }
    };
    // Both ways at once, so that each broker has reads and writes in flight.
    std::thread::scope(|scope| {
        scope.spawn(|| revoke_and_check(MAYA, deployment.writer(), deployment.reader()));
        revoke_and_check(OMAR, deployment.reader(), deployment.writer());
    });
}

#[test]
fn a_broker_that_slept_through_the_revocation_denies() {
    let deployment = sales::start(StoreKind::Redis);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    assign(writer, "T", DEAL, MAYA);
    let token = writer.token("T");
    assert_eq!(reader.gateway(&token, "GET /deals/1001").status, 200);
    reader.process.signal("STOP");
    act(writer, "T", "complete", json!({})).ok();
    reader.process.signal("CONT");
    // A long sleep can make its own call to Redis time out.
    assert!([401, 503].contains(&reader.gateway(&token, "GET /deals/1001").status));
}
