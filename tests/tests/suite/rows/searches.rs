//! A search over a view pages through its database.

use hallpass_tests::StoreKind;
use serde_json::json;

use super::shop;
use crate::rules::asking::{column, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(pages_follow_the_key_and_lose_nothing);

const DIGITS: &str =
    "CREATE TABLE digit (n integer); INSERT INTO digit VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);";

fn pages_follow_the_key_and_lose_nothing(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    database.run(&format!(
        "{DIGITS} DELETE FROM orders;
         INSERT INTO orders SELECT 100 * a.n + 10 * b.n + c.n, 1 + c.n % 2, 100 * b.n FROM digit a, digit b, digit c;"
    ));
    let (mut asked, mut found) = (question("user:ana", "refund", "order:-"), Vec::new());
    asked["page"] = json!({"limit": 70});
    while asked["page"]["token"] != "" {
        let page = deployment.reader().call("POST /access/v1/search/resource", asked.clone()).ok();
        found.extend(column(&page["results"], "id"));
        asked["page"]["token"] = page["page"]["next_token"].clone();
        database.run(&format!("DELETE FROM orders WHERE id <= {};", found.last().unwrap()));
    }
    let expected = (0..1_000).filter(|id| id % 2 == 0 && id / 10 % 10 <= 5).map(|id| id.to_string());
    assert_eq!(found, Vec::from_iter(expected));
}

#[test]
fn a_search_that_the_database_cannot_narrow_ends_its_page_early() {
    let database = Database::sqlite();
    let grants = json!([{"type": "order", "operations": ["refund"], "when": "resource.id.endsWith('9999')"}]);
    let deployment = shop(
        &database,
        StoreKind::Embedded,
        json!({"roles": {"odd": {"held_by": [{"when": "true"}], "grants": grants}}}),
    );
    database.run(&format!(
        "{DIGITS} INSERT INTO orders SELECT 10000 * e.n + 1000 * d.n + 100 * a.n + 10 * b.n + c.n, 2, 1
         FROM digit a, digit b, digit c, digit d, digit e WHERE e.n BETWEEN 1 AND 6;"
    ));
    let mut asked = question("user:bo", "refund", "order:-");
    let first = deployment.reader().call("POST /access/v1/search/resource", asked.clone()).ok();
    asked["page"] = json!({"token": first["page"]["next_token"]});
    let second = deployment.reader().call("POST /access/v1/search/resource", asked).ok();
    assert_eq!(column(&first["results"], "id"), ["19999", "29999", "39999", "49999", "59999"]);
    assert_eq!(
        (column(&second["results"], "id"), &second["page"]["next_token"]),
        (vec!["69999".to_owned()], &json!(""))
    );
}
