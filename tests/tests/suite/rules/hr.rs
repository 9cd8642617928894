//! `examples/hr`, and that its paths and its SQL say the same.

use hallpass_tests::{Deployment, StoreKind, example};
use serde_json::{Value, json};

use super::asking::{Asking, column};
use super::database::{Database, on_each_database};

pub(super) fn file(name: &str) -> String {
    std::fs::read_to_string(example("hr").join(name)).unwrap()
}

pub(super) fn deploy(database: &Database, store: StoreKind) -> Deployment {
    database.run(&file("hr.sql"));
    database.deploy(store).with_example("hr")
}

/// The example on SQLite. The database must outlive the brokers' use of it.
pub(super) fn start(store: StoreKind) -> (Deployment, Database) {
    let database = Database::sqlite();
    (deploy(&database, store), database)
}

pub(super) fn occupies(user: &str, position: &str) -> Value {
    json!({"from": format!("user:{user}"), "relation": "occupies", "to": format!("position:{position}")})
}

on_each_database!(paths_and_sql_give_the_same_answers);

fn paths_and_sql_give_the_same_answers(database: &Database, store: StoreKind) {
    let hr = deploy(database, store);
    let people = column(&hr.reader().list("/v1/objects?type=user").into(), "id");
    let holders = |at: Option<&str>| {
        let mut found = [0, 0];
        for (subject, object) in people.iter().flat_map(|subject| people.iter().map(move |object| (subject, object))) {
            let roles = column(&hr.reader().menu(subject, object, json!({"at": at}))["roles"], "role");
            for (count, role) in found.iter_mut().zip(["own_record", "direct_manager"]) {
                let by_path = roles.contains(&role.to_owned());
                assert_eq!(by_path, roles.contains(&format!("{role}_by_sql")), "{subject} {role} {object} at {at:?}");
                *count += usize::from(by_path);
            }
        }
        found
    };
    assert_eq!(holders(None), [10, 5]);
    assert_eq!(holders(Some("2018-06-01T00:00:00Z")), [10, 4]);
    // The instant at which Dana follows Frank.
    assert_eq!(holders(Some("2020-01-01T00:00:00Z")), [10, 3]);
}
