//! Tickets and roles that give the same thing.

use hallpass_tests::{Broker, StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::sales::{self, DEAL, MAYA, act, assign, relation, write_graph};

on_both_stores!(closing_a_ticket_leaves_what_others_give, losing_a_role_uncovers_the_tickets_tuple);

const CUSTOMER: &str = "customer:harbour";

fn permissions_on(broker: &Broker, object: &str) -> Value {
    let all = broker.list("/v1/permissions?subject=user:maya");
    all.iter().filter(|item| item["object"] == object).map(|item| json!([item["operation"], item["sources"]])).collect()
}

fn closing_a_ticket_leaves_what_others_give(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    assign(writer, "A", DEAL, MAYA);
    assign(writer, "B", DEAL, MAYA);
    assert_eq!(permissions_on(reader, DEAL), json!([["retrieve", [{"ticket": "A"}, {"ticket": "B"}]]]));
    act(writer, "A", "complete", json!({})).ok();
    assert_eq!(permissions_on(reader, DEAL), json!([["retrieve", [{"ticket": "B"}]]]));
    assert!(reader.allows(MAYA, "retrieve", DEAL));
    act(writer, "B", "cancel", json!({})).ok();
    assert!(!reader.allows(MAYA, "retrieve", DEAL));
    assert!(reader.allows(MAYA, "access", CUSTOMER));
}

fn losing_a_role_uncovers_the_tickets_tuple(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    assign(writer, "T", DEAL, MAYA);
    assert_eq!(permissions_on(reader, CUSTOMER), json!([["edit", [{"role": "account_owner"}]]]));
    write_graph(writer, json!({"remove": {"relations": [relation(MAYA, "account_owner", CUSTOMER)]}}));
    assert_eq!(permissions_on(reader, CUSTOMER), json!([["access", [{"ticket": "T"}]]]));
    assert_eq!(["access", "edit"].map(|operation| reader.allows(MAYA, operation, CUSTOMER)), [true, false]);
}
