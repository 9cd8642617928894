//! Large, endless and arbitrary flows.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::{draft, joined};
use crate::Part;

#[test]
fn forty_choices_in_a_row_are_checked() {
    let mut process = json!({"patterns": [
        {"min_tasks": {"category": "approve", "count": 39}},
        {"min_tasks": {"category": "approve", "count": 40}},
        {"min_authority": {"category": "approve", "role": "r1"}},
        {"rising_authority": "approve"},
        {"no_role_twice_when": "parallel"},
    ]});
    for n in 0..40 {
        let (tasks, next) = (&mut process["tasks"], [format!("ask{}", n + 1)]);
        tasks[format!("ask{n}")] = json!({"next": {"left": [format!("left{n}")], "right": [format!("right{n}")]}});
        tasks[format!("left{n}")] = json!({"category": "approve", "roles": ["r1"], "next": next});
        tasks[format!("right{n}")] = json!({"category": "approve", "roles": ["r1", "r2"], "next": next});
    }
    process["tasks"]["ask40"] = json!({});
    process["tasks"]["right17"]["category"] = json!("record");
    let [violation] = &draft(&process).unwrap().violations()[..] else { panic!("expected one violation") };
    assert_eq!(violation.message, "a run has 39 `approve` tasks, and needs 40");
    assert!(joined(violation.run.as_ref().unwrap()).contains("ask17 right17 ask18"));
}

fn problem(process: &Value) -> String {
    draft(process).unwrap_err().problems()[0].message.clone()
}

#[test]
fn a_branch_that_never_ends_cannot_hide_from_the_patterns() {
    let tasks = json!({"a": {"next": {"one": ["approve"], "other": ["pay"]}}, "approve": {}, "pay": {"next": ["pay"]}});
    assert_eq!(
        problem(&json!({"tasks": tasks})),
        "the process can never end after `pay`: every loop needs an outcome that leaves it"
    );
}

#[test]
fn approvers_need_the_outcomes_on_their_own_task() {
    let plain = json!({"tasks": {"a": {"next": ["b"]}, "b": {}},
        "constraints": [{"approvers": {"task": "a", "count": 2, "outcome": "yes"}}]});
    let by_gateway = json!({"tasks": {"a": {"next": ["g"]}, "b": {}}, "gateways": {"g": {"next": {"yes": ["b"], "no": []}}},
        "constraints": [{"approvers": {"task": "a", "count": 2}}]});
    for process in [plain, by_gateway] {
        assert_eq!(problem(&process), "`approvers` needs the outcomes in the task's own `next`");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn arbitrary_links_never_panic(nodes in vec((any::<bool>(), vec(vec(0..8usize, 0..3), 0..4)), 1..8), start in vec(0..8usize, 0..3)) {
        let names = |targets: &[usize]| targets.iter().map(|n| format!("n{}", n % nodes.len())).collect::<Vec<_>>();
        let mut patterns = ["consecutive", "sequence", "parallel", "choice", "loop"].map(|it| json!({"no_role_twice_when": it})).to_vec();
        patterns.push(json!({"min_authority": {"category": "approve", "role": "r2"}}));
        patterns.push(json!({"min_tasks": {"category": "approve", "count": 2}}));
        patterns.push(json!({"rising_authority": "approve"}));
        let mut process = json!({"tasks": {}, "start": names(&start), "patterns": patterns});
        for (n, (is_task, options)) in nodes.iter().enumerate() {
            let next: Value = options.iter().enumerate().map(|(n, targets)| (format!("o{n}"), names(targets))).collect();
            match is_task {
                true => process["tasks"][format!("n{n}")] = json!({"category": "approve", "roles": [format!("r{}", n % 2)], "next": next}),
                false => process["gateways"][format!("n{n}")] = json!({"next": next}),
            }
        }
        if let Ok(policy) = draft(&process) {
            policy.violations();
            let (_, process) = policy.processes().next().unwrap();
            for (name, task) in &process.tasks {
                process.breach(&policy, &[], Part::new(name, &task.roles[0], true), &[name]);
            }
        }
    }
}
