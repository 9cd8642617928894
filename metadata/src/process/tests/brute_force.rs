//! The check against a list of all runs.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::blocks::{Block, Kind, Run};
use super::draft;
use crate::Label;

type Pairs = BTreeSet<(usize, usize)>;

/// What a task is like: its role's authority, whether it approves, and whether it is in the subprocess.
type Traits = (usize, bool, bool);

struct Sample {
    block: Block,
    traits: Vec<Traits>,
    is_nested: bool,
    runs: BTreeSet<Run>,
}

fn numbers(names: &[Label]) -> Run {
    names.iter().map(|name| name.as_str()[1..].parse().unwrap()).collect()
}

impl Sample {
    fn covers(&self, task: usize) -> bool {
        !self.is_nested || self.traits[task].2
    }

    fn approvals(&self, run: &Run) -> Run {
        run.iter().copied().filter(|task| self.covers(*task) && self.traits[*task].1).collect()
    }

    /// The tasks and the run of each violation. Every run must be a real one.
    fn check(&self, pattern: Value) -> Vec<(Run, Option<Run>)> {
        let mut process = json!({});
        for task in self.block.tasks() {
            let (role, approves, _) = self.traits[task];
            let category = if approves { "approve" } else { "record" };
            process["tasks"][format!("t{task}")] = json!({"roles": [format!("r{role}")], "category": category});
        }
        process["start"] = self.block.link(&mut process, "g", &json!([]));
        let members: Vec<_> =
            self.block.tasks().into_iter().filter(|task| self.covers(*task)).map(|task| format!("t{task}")).collect();
        match self.is_nested {
            true => process["subprocesses"] = json!({"inner": {"tasks": members, "patterns": [pattern]}}),
            false => process["patterns"] = json!([pattern]),
        }
        let found = draft(&process).unwrap().violations();
        let found: Vec<_> = found.iter().map(|it| (numbers(&it.tasks), it.run.as_deref().map(numbers))).collect();
        for run in found.iter().filter_map(|(_, run)| run.as_ref()) {
            assert!(self.runs.contains(run), "{run:?} is no run");
        }
        found
    }

    fn pairs(&self, holds: impl Fn(usize, usize) -> bool) -> Pairs {
        let tasks: Vec<_> = self.block.tasks().into_iter().filter(|task| self.covers(*task)).collect();
        let all = tasks.iter().flat_map(|one| tasks.iter().map(move |other| (*one, *other)));
        all.filter(|(one, other)| one != other && holds(*one, *other)).collect()
    }

    /// Some run has them in this order, and not merely because they are side by side.
    fn comes_after(&self, earlier: usize, later: usize) -> bool {
        let around = self.block.around(earlier, later);
        self.runs.iter().any(|run| is_in_order(run, earlier, later))
            && (around[0] != Kind::Parallel || around.contains(&Kind::Loop))
    }

    fn check_counts(&self) {
        let entered = self.runs.iter().filter(|run| !self.is_nested || run.iter().any(|task| self.covers(*task)));
        let fewest = entered.map(|run| self.approvals(run).len()).min();
        for count in 1..4 {
            let found = self.check(json!({"min_tasks": {"category": "approve", "count": count}}));
            let shown = found.first().map(|(_, run)| self.approvals(run.as_ref().unwrap()).len());
            assert_eq!(shown, fewest.filter(|fewest| *fewest < count));
        }
    }

    fn check_authority(&self) {
        for level in 1..3 {
            let is_junior = |run: &Run| {
                self.approvals(run).iter().map(|task| self.traits[*task].0).max().is_some_and(|top| top < level)
            };
            let found = self.check(json!({"min_authority": {"category": "approve", "role": format!("r{level}")}}));
            assert_eq!(
                found.first().map(|(_, run)| is_junior(run.as_ref().unwrap())),
                self.runs.iter().any(is_junior).then_some(true)
            );
        }
        let found = self.check(json!({"rising_authority": "approve"}));
        assert!(found.iter().all(|(tasks, run)| is_in_order(run.as_ref().unwrap(), tasks[0], tasks[1])));
        let falls = self.pairs(|earlier, later| {
            let (one, other) = (self.traits[earlier], self.traits[later]);
            one.1 && other.1 && other.0 < one.0 && self.comes_after(earlier, later)
        });
        assert_eq!(found.iter().map(|(tasks, _)| (tasks[0], tasks[1])).collect::<Pairs>(), falls);
    }

    fn check_relations(&self) {
        let found = |relation: &str| -> Pairs {
            let found = self.check(json!({"no_role_twice_when": relation}));
            assert!(found.iter().all(|(tasks, run)| {
                run.as_ref().map_or(relation == "choice", |run| tasks.iter().all(|task| run.contains(task)))
            }));
            found.iter().map(|(tasks, _)| (tasks[0].min(tasks[1]), tasks[0].max(tasks[1]))).collect()
        };
        let shared = |holds: &dyn Fn(usize, usize) -> bool| {
            self.pairs(|one, other| one < other && self.traits[one].0 == self.traits[other].0 && holds(one, other))
        };
        let split_by = |kind| shared(&|one, other| self.block.around(one, other)[0] == kind);
        let ordered = shared(&|one, other| self.comes_after(one, other) || self.comes_after(other, one));
        assert_eq!(found("sequence"), ordered);
        assert_eq!(found("loop"), shared(&|one, other| self.block.around(one, other).contains(&Kind::Loop)));
        assert_eq!(found("parallel"), split_by(Kind::Parallel));
        let adjacent = shared(&|one, other| {
            self.runs.iter().flat_map(|run| run.windows(2)).any(|pair| pair == [one, other] || pair == [other, one])
        });
        let (choices, consecutive) = (found("choice"), found("consecutive"));
        // Going round a loop again is also an alternative to what follows the loop.
        assert!(choices.is_superset(&split_by(Kind::Choice)) && choices.is_disjoint(&split_by(Kind::Parallel)));
        assert!(consecutive.is_superset(&(&adjacent - &split_by(Kind::Parallel))) && consecutive.is_subset(&ordered));
        if self.runs.iter().all(|run| run.iter().collect::<BTreeSet<_>>().len() == run.len()) {
            assert_eq!(choices, split_by(Kind::Choice));
        }
    }
}

fn is_in_order(run: &Run, earlier: usize, later: usize) -> bool {
    run.iter().skip_while(|task| **task != earlier).any(|task| *task == later)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 120, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_check_agrees_with_a_list_of_all_runs(
        block in Block::random(),
        traits in vec((0..3usize, prop::bool::weighted(0.7), prop::bool::weighted(0.7)), 16),
        is_nested in any::<bool>(),
    ) {
        let sample = Sample { runs: block.runs(), block, traits, is_nested };
        sample.check_counts();
        sample.check_authority();
        sample.check_relations();
    }
}
