//! The policy, its paths and its conditions.

use hallpass_tests::{Broker, Reply};
use serde_json::{Value, json};

use crate::faults::rig::{assert_has, sales};

fn policy_with(grant: Value) -> Value {
    let mut whole = json!({"type": "page", "operations": ["read"]});
    whole.as_object_mut().unwrap().extend(grant.as_object().unwrap().clone());
    json!({"version": 1, "types": {"user": {}, "page": {"operations": ["read"]}}, "roles": {"reader": {"grants": [whole]}}})
}

#[track_caller]
fn refused_for(reply: Reply, reason: &str) {
    assert_has(&reply.refused(422, "invalid_policy"), reason);
}

#[test]
fn yaml_nesting_and_aliases() {
    let broker = Broker::start(&[]);
    let put = |rest: String| broker.put_policy(&format!("version: 1\n{rest}"));
    let aliases = |count| format!("relations: [&r link{}]", ", *r".repeat(count));
    refused_for(put(aliases(10_001)), "alias");
    put(format!("types: {}{}", "[".repeat(100_000), "]".repeat(100_000))).refused(422, "invalid_policy");
    put(format!("types:\n{}", "- ".repeat(100_000))).refused(422, "invalid_policy");
    let operations = (0..1_000).map(|n| format!("o{n}")).collect::<Vec<_>>().join(",");
    let copies = |count| (0..count).map(|n| format!("  t{n}: *t\n")).collect::<String>();
    put(format!("types:\n  t: &t {{operations: [{operations}]}}\n{}", copies(5))).ok();
    put(format!("types:\n  t: &t {{operations: [{operations}]}}\n{}", copies(200))).refused(422, "invalid_policy");
    let doubling = (1..60).map(|n| format!("  - &a{n} [*a{0}, *a{0}]\n", n - 1)).collect::<String>();
    put(format!("relations:\n  - &a0 x\n{doubling}")).refused(422, "invalid_policy");
    put(format!("# {}", "x".repeat(1 << 20))).refused(413, "body_too_large");
}

#[test]
fn names_routes_operations_and_steps() {
    let broker = Broker::start(&[]);
    type PolicyOfSize = fn(usize) -> Value;
    let cases: [(usize, PolicyOfSize); 4] = [
        (128, |bytes| json!({"version": 1, "types": {"t".repeat(bytes): {}}})),
        (32, |steps| policy_with(json!({"path": vec!["parent"; steps].join("/")}))),
        (
            1_000,
            |count| json!({"version": 1, "types": {"t": {"operations": (0..count).map(|n| format!("o{n}")).collect::<Vec<_>>()}}}),
        ),
        (5_000, |count| {
            let route = |n| json!({"method": "GET", "path": format!("/{n}"), "operation": "read", "object": "page:1"});
            let mut policy = policy_with(json!({}));
            policy["routes"] = (0..count).map(route).collect();
            policy
        }),
    ];
    for (limit, policy) in cases {
        broker.call("PUT /v1/policy", policy(limit)).ok();
        refused_for(broker.call("PUT /v1/policy", policy(limit + 1)), &limit.to_string());
    }
}

#[test]
fn conditions() {
    let broker = Broker::start(&[]);
    let put = |when: &str| broker.call("PUT /v1/policy", policy_with(json!({"when": when})));
    let relate = |when: &str| {
        let relation = json!({"from": "user:u", "relation": "reader", "to": "page:p", "when": when});
        broker.call("POST /v1/graph", json!({"objects": [{"id": "user:u"}, {"id": "page:p"}], "relations": [relation]}))
    };
    let of_length = |bytes: usize| format!("'{}' != ''", "x".repeat(bytes - 8));
    let wrapped = |open: &str, close: &str, depth| format!("{}true{}", open.repeat(depth), close.repeat(depth));
    put(&of_length(4_096)).ok();
    put(&format!("{} != []", wrapped("[", "]", 60))).ok();
    let too_deep = [
        wrapped("[", "]", 65),
        wrapped("(", ")", 2_000),
        wrapped("[", "]", 2_000),
        wrapped("", "==true", 600),
        wrapped("", ".a", 2_000),
        wrapped("true?true:", "", 400),
    ];
    for when in too_deep.into_iter().chain([of_length(4_097)]) {
        put(&when).refused(422, "invalid_policy");
        relate(&when).refused(400, "invalid_request");
    }

    put("context.n.all(a, context.n.all(b, context.n.all(c, true)))").ok();
    relate("true").ok();
    let decide = |size| {
        let mut question = sales::question("user:u", "read", "page:p");
        question["context"] = json!({"n": vec![0; size]});
        broker.call("POST /access/v1/evaluation", question).ok()["decision"].clone()
    };
    assert_eq!([5, 5_000].map(decide), [true, false]);
}
