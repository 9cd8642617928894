//! Answers about the past, against what was answered at the time.

use std::time::Duration;

use hallpass_tests::{StoreKind, encoded, on_both_stores};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::access::Question;
use super::compare::{Tally, count};
use super::generate::{RESOURCES, USERS};
use super::graph::kind_of;
use super::policy::{Name, OPERATIONS};
use super::run::{Run, seeds};
use super::world::World;

on_both_stores!(a_past_answer_is_the_one_that_was_given_then);

struct Moment {
    time: Timestamp,
    world: World,
    answers: Vec<(Question, bool)>,
}

fn a_past_answer_is_the_one_that_was_given_then(store: StoreKind) {
    let mut tally = Tally::new();
    for seed in seeds(if store == StoreKind::Embedded { 20..26 } else { 26..29 }) {
        let mut run = Run::start(store, seed);
        let moments = Vec::from_iter((0..40).map(|step| {
            match step {
                20 => run.crash(),
                30 if seed % 2 == 0 => run.let_a_ticket_expire(),
                _ => run.step(),
            }
            observe(&mut run)
        }));
        moments.iter().for_each(|moment| explain(&run, moment, &mut tally));
        RESOURCES.into_iter().step_by(3).for_each(|object| role_spans(&run, object, &moments, &mut tally));
    }
    println!("{tally:?}");
    for outcome in ["allowed then and not now", "denied then and not now", "certain span", "no span"] {
        assert!(tally.get(outcome) >= Some(&10), "too few cases of '{outcome}': {tally:?}");
    }
    assert!(tally.get("unknown").unwrap_or(&0) * 10 < tally["asked"], "too much is unknown: {tally:?}");
}

fn observe(run: &mut Run) -> Moment {
    // Clear of the changes on both sides, also for a clock that counts milliseconds.
    std::thread::sleep(Duration::from_millis(2));
    let time = Timestamp::now();
    std::thread::sleep(Duration::from_millis(2));
    let questions = Vec::from_iter((0..80).map(|_| run.generator.question()));
    let (allowed, denied): (Vec<_>, Vec<_>) = questions.into_iter().partition(|it| run.world.allows(it));
    let (by_role, by_ticket): (Vec<_>, Vec<_>) = allowed.into_iter().partition(|it| run.world.allows_by_role(it));
    let chosen = [by_role, by_ticket, denied].into_iter().flat_map(|kind| kind.into_iter().take(3));
    let answer = |question: Question| {
        let decision = run.deployment.reader().call("POST /access/v1/evaluation", question.json()).ok();
        (question, decision["decision"] == true)
    };
    Moment { time, answers: chosen.map(answer).collect(), world: run.world.clone() }
}

fn explain(run: &Run, moment: &Moment, tally: &mut Tally) {
    for (question, was_allowed) in &moment.answers {
        let mut asked = question.json();
        asked["at"] = json!(moment.time);
        let explained = run.deployment.reader().call("POST /v1/explain", asked).ok();
        count(tally, "asked");
        if explained["unknown"] == true {
            assert!(
                explained["closest"][0]["message"].as_str().unwrap().contains("depends on the request"),
                "{explained}"
            );
            count(tally, "unknown");
            continue;
        }
        assert_eq!(explained["decision"], *was_allowed, "{question:?} at {}: {explained}", moment.time);
        if *was_allowed != run.world.allows(question) {
            count(tally, if *was_allowed { "allowed then and not now" } else { "denied then and not now" });
        }
    }
}

/// Whatever a role allowed lies in a span, and whatever a span gives without reservation was allowed.
fn role_spans(run: &Run, object: Name, moments: &[Moment], tally: &mut Tally) {
    let spans = run.deployment.reader().list(&format!("/v1/audit/access?roles=true&object={}", encoded(object)));
    let time = |value: &Value| value.as_str().unwrap().parse::<Timestamp>().unwrap();
    for Moment { time: at, world, .. } in moments.iter().filter(|moment| moment.world.graph.has(object)) {
        for (subject, operation) in USERS.into_iter().flat_map(|who| OPERATIONS.map(|operation| (who, operation))) {
            let is_own = |span: &&Value| span["subject"] == subject || span["subject"].is_null();
            let during = |span: &&Value| (time(&span["from"])..time(&span["until"])).contains(at);
            let (mut may_give, mut gives) = (false, false);
            for span in spans.iter().filter(|span| span["role"].is_string()).filter(is_own).filter(during) {
                for tuple in span["tuples"].as_array().unwrap() {
                    let fits = world.policy.gives(kind_of(object), tuple["operation"].as_str().unwrap(), operation);
                    let has_terms =
                        ["when", "also", "unless", "unless_forbidden"].iter().any(|it| !tuple[it].is_null());
                    may_give |= fits;
                    gives |= fits && !has_terms && span["unknown"].is_null() && span["subject"] == subject;
                }
            }
            let allows = |context| world.allows_by_role(&Question::plain(subject, operation, object, &context));
            let answers = [json!({}), json!({"urgent": true}), json!({"urgent": false})].map(allows);
            let shown = || format!("{subject} {operation} {object} at {at}: {answers:?} and {:#}", json!(spans));
            assert!(may_give || !answers.contains(&true), "no span for {}", shown());
            assert!(!gives || !answers.contains(&false), "a wrong span for {}", shown());
            if gives || !may_give {
                count(tally, if gives { "certain span" } else { "no span" });
            }
        }
    }
}
