//! A live ticket's tuples follow the graph, the policy and time.

use hallpass_tests::{Deployment, StoreKind, eventually, on_both_stores};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::sales::{
    self, DEAL, MAYA, OMAR, OTHER_DEAL, assign, readers, relation, ticket, tuples_in_redis, write_graph,
};

on_both_stores!(
    tuples_follow_the_graph,
    tuples_follow_the_policy,
    removing_an_object_ends_its_tickets,
    tuples_follow_validity,
    tuples_follow_validity_across_a_restart,
    tuples_follow_validity_that_changed_while_down
);

const PRODUCTS: [&str; 3] = ["product:crane", "product:winch", "product:tractor"];

fn assigned(store: StoreKind) -> Deployment {
    let deployment = sales::start(store);
    assign(deployment.writer(), "T", DEAL, MAYA);
    deployment
}

/// Decisions, the ticket and its key in Redis all give `access` to just these products.
#[track_caller]
fn assert_access(deployment: &Deployment, expected: &[&str]) {
    let reader = deployment.reader();
    assert_eq!(Vec::from_iter(PRODUCTS.into_iter().filter(|product| reader.allows(MAYA, "access", product))), expected);
    let tuples = ticket(reader, "T")["tuples"].take();
    let is_listed =
        |product: &&str| tuples.as_array().unwrap().contains(&json!({"operation": "access", "object": product}));
    assert_eq!(Vec::from_iter(PRODUCTS.into_iter().filter(is_listed)), expected);
    if deployment.redis.is_some() {
        eventually("Redis shows the same tuples", || tuples_in_redis(deployment, "T").as_ref() == Some(&tuples));
    }
}

fn tuples_follow_the_graph(store: StoreKind) {
    let deployment = assigned(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    write_graph(writer, json!({"relations": [relation(DEAL, "line_item", "product:tractor")]}));
    assert_access(&deployment, &["product:crane", "product:tractor"]);
    write_graph(writer, json!({"remove": {"relations": [relation(DEAL, "line_item", "product:crane")]}}));
    assert_access(&deployment, &["product:tractor"]);

    let [north, south] = ["org_unit:north", "org_unit:south"];
    let transfer = |object| {
        let (old, new) = (relation(object, "parent", north), relation(object, "parent", south));
        write_graph(writer, json!({"remove": {"relations": [old]}, "relations": [new]}));
        PRODUCTS.map(|product| reader.allows(MAYA, "display", product))
    };
    assert_eq!(transfer("product:winch"), [true, false, true]);
    assert_eq!(transfer(DEAL), [false, true, true]);
}

fn tuples_follow_the_policy(store: StoreKind) {
    let deployment = assigned(store);
    let (writer, policy) = (deployment.writer(), sales::policy());
    writer.put_policy(&policy.replace("[access], path: line_item", "[display], path: line_item")).ok();
    assert_access(&deployment, &[]);
    writer.put_policy(&policy).ok();
    assert_access(&deployment, &["product:crane"]);
    writer.put_policy(&policy.replace("evaluate_deal", "review_deal")).ok();
    assert_eq!(readers(deployment.reader()), [""; 0]);
}

fn removing_an_object_ends_its_tickets(store: StoreKind) {
    let deployment = assigned(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    assign(writer, "U", OTHER_DEAL, OMAR);
    write_graph(writer, json!({"remove": {"objects": [MAYA, OTHER_DEAL]}}));
    write_graph(writer, json!({"objects": [{"id": MAYA}, {"id": OTHER_DEAL}]}));
    assert_eq!(["T", "U"].map(|id| ticket(reader, id)["state"].take()), ["open", "cancelled"]);
    assert!(!reader.allows(MAYA, "retrieve", DEAL));
    assert!(!reader.allows(OMAR, "retrieve", OTHER_DEAL));
}

/// The winch takes the crane's place on the deal in a moment. `meanwhile` gets that moment.
fn swap_line_items(store: StoreKind, meanwhile: impl FnOnce(&mut Deployment, Timestamp)) {
    let mut deployment = assigned(store);
    let schedule = |at: Timestamp| {
        let dated = |product, field: &str| -> Value {
            json!({"from": DEAL, "relation": "line_item", "to": product, field: at})
        };
        let relations = [dated("product:crane", "valid_until"), dated("product:winch", "valid_from")];
        write_graph(deployment.writer(), json!({"relations": relations}));
        at
    };
    schedule(Timestamp::now() + SignedDuration::from_hours(1));
    assert_access(&deployment, &["product:crane"]);
    let at = schedule(Timestamp::now() + SignedDuration::from_secs(2));
    meanwhile(&mut deployment, at);
    wait_until_past(at);
    assert_access(&deployment, &["product:winch"]);
}

fn wait_until_past(at: Timestamp) {
    eventually("the moment has passed", || Timestamp::now() > at + SignedDuration::from_millis(5));
}

fn tuples_follow_validity(store: StoreKind) {
    swap_line_items(store, |_, _| {});
}

fn tuples_follow_validity_across_a_restart(store: StoreKind) {
    swap_line_items(store, |deployment, _| deployment.crash());
}

fn tuples_follow_validity_that_changed_while_down(store: StoreKind) {
    swap_line_items(store, |deployment, at| {
        deployment.brokers.iter_mut().for_each(|broker| broker.process.kill());
        wait_until_past(at);
        deployment.crash();
    });
}
