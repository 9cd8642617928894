//! Role patterns where tasks have several roles, so that only an assignment can break them.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::office::{Office, conflict};

on_both_stores!(
    each_pattern_refuses_one_role_and_admits_another,
    someone_with_two_roles_acts_in_the_free_one_and_is_tied_to_it,
    a_senior_who_hands_on_satisfies_nothing
);

const CHECKS: &str = "
tasks:
  first: {action: work, category: approve, roles: [clerk, manager, director], next: [second]}
  second: {action: work, category: approve, roles: [clerk, manager, director], next: [last]}
  last: {action: work, category: record, roles: [clerk, manager]}
";

fn each_pattern_refuses_one_role_and_admits_another(store: StoreKind) {
    let twice = "`first` was done as `manager`, so this cannot be done as `manager` (ticket `FIRST`)";
    let table = [
        (2, "no_role_twice", "", "max", twice),
        (3, "no_role_twice_when", ": consecutive", "max", twice),
        (4, "no_role_in_both", ": [early, late]", "max", twice),
        (5, "no_role_twice_in_category", ": approve", "max", twice),
        (
            7,
            "rising_authority",
            ": approve",
            "cat",
            "`first` was done as `manager`, so this cannot be done as `clerk` (ticket `FIRST`)",
        ),
        (
            8,
            "min_authority",
            ": {category: approve, role: director}",
            "max",
            "the case could end with no `approve` task done by `director` or a higher role",
        ),
        (
            9,
            "min_roles",
            ": 3",
            "max",
            "with this done as `manager`, the case cannot involve 3 different roles (ticket `FIRST`)",
        ),
        (10, "max_tasks_per_role", ": {role: manager, count: 1}", "max", "`manager` may do 1 tasks (ticket `FIRST`)"),
    ];
    let (mut office, groups) =
        (Office::start(store, CHECKS, ""), "subprocesses: {early: {tasks: [first]}, late: {tasks: [second, last]}}");
    for (number, name, arguments, refused, cause) in table {
        let patterns = format!("patterns: [{name}{arguments}]");
        for controls in [format!("{groups}\n{patterns}"), format!("subprocesses: {{all: {{{groups}, {patterns}}}}}")] {
            office.redesign(CHECKS, &controls);
            office.work("first", "mia", "");
            let refusal = format!("`{name}` (role pattern {number}): {}", cause.replace("FIRST", &office.id("first")));
            assert_eq!(conflict(office.give("second", refused)), refusal);
            assert!(!office.candidates("second").contains(&refused.to_owned()));
            office.give("second", "dora").ok();
            assert_eq!(conflict(office.delegate("second", "dora", refused)), refusal);
        }
    }
}

fn someone_with_two_roles_acts_in_the_free_one_and_is_tied_to_it(store: StoreKind) {
    let office = Office::start(store, CHECKS, "patterns: [no_role_twice]");
    office.work("first", "cat", "");
    assert_eq!(office.give("second", "ann").ok()["role"], "manager");
    office
        .change_graph(json!({"remove": {"relations": [{"from": "user:ann", "relation": "manager", "to": "order:1"}]}}));
    assert!(!office.has_access("ann"));
    conflict(office.claim("second", "ann"));
}

fn a_senior_who_hands_on_satisfies_nothing(store: StoreKind) {
    let office = Office::start(store, CHECKS, "patterns: [min_authority: {category: approve, role: director}]");
    office.give("first", "dora").ok();
    office.delegate("first", "dora", "mia").ok();
    office.complete("first", "");
    conflict(office.give("second", "max"));
}
