//! Each pattern, kept and broken, on a process and on a subprocess.

use serde_json::{Value, json};

use super::{draft, joined};
use crate::Policy;

/// `a`, then either `b` or both `c` and `d`, then `e`, with the role of that number, or none for `-`.
fn tasks(roles: &str) -> Value {
    let mut tasks = json!({
        "a": {"category": "requisition", "next": {"small": ["b"], "large": ["c", "d"]}},
        "b": {"category": "approve", "next": ["e"]},
        "c": {"category": "approve", "next": ["e"]},
        "d": {"category": "inspect", "next": ["e"]},
        "e": {"category": "approve"},
    });
    for (task, role) in ["a", "b", "c", "d", "e"].into_iter().zip(roles.chars()).filter(|(_, role)| *role != '-') {
        tasks[task]["roles"] = json!([format!("r{role}")]);
    }
    tasks
}

/// In the subprocess's turn, a task outside it breaks whatever it can, and must not be noticed.
#[track_caller]
fn check(number: u8, pattern: &Value, roles: &str, expected: &[&str]) {
    let groups = json!({"left": {"tasks": ["a", "b"]}, "right": {"tasks": ["c", "d", "e"]}});
    let whole = json!({"tasks": tasks(roles), "subprocesses": groups, "patterns": [pattern]});
    let mut nested =
        json!({"tasks": tasks(roles), "subprocesses": {"inner": {"subprocesses": groups, "patterns": [pattern]}}});
    nested["tasks"]["e"]["next"] = json!(["outside"]);
    nested["tasks"]["outside"] = json!({"category": "approve", "roles": ["r0"], "next": ["bare"]});
    nested["tasks"]["bare"] = json!({});
    for (process, scope, tail) in [(whole, "", ""), (nested, "inner", " outside bare")] {
        let found = draft(&process).unwrap().violations().into_iter().map(|violation| {
            assert_eq!((violation.pattern, joined(&violation.subprocess).as_str()), (number, scope));
            let run = violation.run.map(|run| format!(" in {}", joined(&run).strip_suffix(tail).unwrap()));
            joined(&violation.tasks) + &run.unwrap_or_default().replace("d c", "c d")
        });
        assert_eq!(found.collect::<Vec<_>>(), expected, "{pattern} on `{scope}`");
    }
}

#[test]
fn tasks_have_role_and_category() {
    check(1, &json!("tasks_have_role_and_category"), "00000", &[]);
    check(1, &json!("tasks_have_role_and_category"), "0-000", &["b"]);
}

#[test]
fn no_role_twice() {
    check(2, &json!("no_role_twice"), "01--2", &[]);
    check(2, &json!("no_role_twice"), "01120", &["a e", "b c"]);
}

#[test]
fn no_role_twice_when() {
    let when = |relation: &str| json!({"no_role_twice_when": relation});
    check(3, &when("consecutive"), "01110", &[]);
    check(3, &when("consecutive"), "00112", &["a b in a b e"]);
    check(3, &when("sequence"), "01112", &[]);
    check(3, &when("sequence"), "01110", &["a e in a b e"]);
    check(3, &when("parallel"), "00010", &[]);
    check(3, &when("parallel"), "00110", &["c d in a c d e"]);
    check(3, &when("choice"), "00110", &[]);
    check(3, &when("choice"), "00010", &["b c"]);
    check(3, &when("loop"), "00000", &[]);
}

#[test]
fn no_role_in_both() {
    check(4, &json!({"no_role_in_both": ["left", "right"]}), "00112", &[]);
    check(4, &json!({"no_role_in_both": ["left", "right"]}), "02112", &["b e"]);
}

#[test]
fn no_role_twice_in_category() {
    check(5, &json!({"no_role_twice_in_category": "approve"}), "00102", &[]);
    check(5, &json!({"no_role_twice_in_category": "approve"}), "00101", &["c e"]);
}

#[test]
fn min_tasks() {
    check(6, &json!({"min_tasks": {"category": "approve", "count": 2}}), "00000", &[]);
    check(6, &json!({"min_tasks": {"category": "approve", "count": 3}}), "00000", &["b e in a b e"]);
    check(6, &json!({"min_tasks": {"category": "inspect", "count": 1}}), "00000", &[" in a b e"]);
}

#[test]
fn rising_authority() {
    check(7, &json!({"rising_authority": "approve"}), "21021", &[]);
    check(7, &json!({"rising_authority": "approve"}), "01201", &["c e in a c d e"]);
}

#[test]
fn min_authority() {
    check(8, &json!({"min_authority": {"category": "approve", "role": "r1"}}), "01200", &[]);
    check(8, &json!({"min_authority": {"category": "approve", "role": "r1"}}), "21020", &["c e in a c d e"]);
}

#[test]
fn min_roles() {
    check(9, &json!({"min_roles": 3}), "01211", &[]);
    check(9, &json!({"min_roles": 3}), "11211", &["a b c d e"]);
}

#[test]
fn max_tasks_per_role() {
    check(10, &json!({"max_tasks_per_role": {"role": "r0", "count": 2}}), "01011", &[]);
    check(10, &json!({"max_tasks_per_role": {"role": "r0", "count": 2}}), "01010", &["a c e"]);
}

#[test]
fn a_choice_of_roles_is_left_to_run_time() {
    let tasks = json!({"a": {"roles": ["r0"]}, "b": {"roles": ["r0", "r1"]}});
    assert_eq!(
        draft(&json!({"tasks": tasks, "patterns": ["no_role_twice", {"min_roles": 2}]})).unwrap().violations(),
        []
    );
}

#[test]
fn a_violating_policy_is_refused_at_the_pattern() {
    let text = "\
version: 1
types: {user: {}}
roles: {clerk: {}}
processes:
  p:
    tasks: {a: {roles: [clerk], next: [b]}, b: {roles: [clerk]}}
    subprocesses:
      both:
        tasks: [a, b]
        patterns:
          - no_role_twice
";
    assert_eq!(
        Policy::parse(text).unwrap_err().to_string(),
        "line 11, column 13: `no_role_twice` (role pattern 2) is violated: `clerk` does both `a` and `b`"
    );
}

#[test]
fn the_account_transfer_has_three_violations() {
    let text = include_str!("../../../../examples/account-transfer/policy.yaml");
    let found = Policy::parse_draft(text).unwrap().violations();
    let found: Vec<_> =
        found.iter().map(|it| format!("{}: {} {}", it.pattern, joined(&it.tasks), it.roles[0])).collect();
    assert_eq!(
        found,
        ["3: t1 t2 customer_representative", "3: t3 t5 financial_clerk", "3: t4 t7 financial_accountant"]
    );
    Policy::parse(&text.replace("      - no_role_twice_when: consecutive\n", "")).unwrap();
}
