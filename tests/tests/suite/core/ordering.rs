//! Late, repeated and simultaneous writes.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::sales::{self, MAYA, OMAR, act, put, readers, ticket};

on_both_stores!(a_stale_write_changes_nothing, every_order_of_delivery_ends_alike, one_of_two_claims_wins);

fn a_stale_write_changes_nothing(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let current = put(writer, "T", json!({"assignee": OMAR, "sequence": 5})).ok();
    for sequence in [4, 5] {
        assert_eq!(put(reader, "T", json!({"assignee": MAYA, "sequence": sequence})).ok(), current);
        for verb in ["complete", "cancel", "reopen", "renew"] {
            assert_eq!(act(reader, "T", verb, json!({"sequence": sequence})).ok(), current, "{verb}");
        }
    }
    assert_eq!(readers(reader), [OMAR]);
    act(writer, "T", "complete", json!({"sequence": 6})).ok();
    put(writer, "T", json!({"assignee": MAYA, "sequence": 7})).ok();
    assert_eq!(readers(reader), [MAYA]);
}

fn every_order_of_delivery_ends_alike(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    for order in [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2], [3, 2, 1]] {
        let id = format!("{order:?}");
        for sequence in order {
            match sequence {
                1 => put(writer, &id, json!({"assignee": MAYA, "sequence": 1})).ok(),
                2 => put(reader, &id, json!({"assignee": OMAR, "sequence": 2})).ok(),
                _ => act(writer, &id, "complete", json!({"sequence": 3})).ok(),
            };
        }
        let last = ticket(reader, &id);
        assert_eq!((&last["state"], &last["sequence"]), (&json!("completed"), &json!(3)), "{id}");
        assert_eq!(readers(reader), [""; 0], "{id}");
    }
}

fn one_of_two_claims_wins(store: StoreKind) {
    let deployment = sales::start(store);
    let claimants = [(deployment.writer(), MAYA), (deployment.reader(), OMAR)];
    for _ in 0..20 {
        put(deployment.writer(), "T", json!({})).ok();
        let statuses = std::thread::scope(|scope| {
            let claims =
                claimants.map(|(broker, by)| scope.spawn(move || act(broker, "T", "claim", json!({"by": by}))));
            claims.map(|claim| claim.join().unwrap().status)
        });
        assert!(matches!(statuses, [200, 409] | [409, 200]), "{statuses:?}");
        assert_eq!(readers(deployment.reader()), [if statuses[0] == 200 { MAYA } else { OMAR }]);
    }
}
