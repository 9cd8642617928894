//! Searches and explanations against single evaluations.

use hallpass_tests::{Broker, StoreKind, entity, on_both_stores};
use serde_json::{Value, json};

use super::access::Question;
use super::generate::USERS;
use super::graph::kind_of;
use super::policy::OPERATIONS;
use super::run::{Run, seeds};

const STEPS: usize = 30;

fn searches_and_explanations_agree_with_evaluation(store: StoreKind) {
    let (mut with_several, mut by_ticket) = (0, 0);
    for seed in seeds(if store == StoreKind::Embedded { 20..28 } else { 28..32 }) {
        let mut run = Run::start(store, seed);
        for step in 0..STEPS {
            if step == 20 && seed % 4 == 0 {
                run.let_a_ticket_expire();
            }
            run.step();
            // Most random questions are plain denials.
            let questions: Vec<_> = (0..40).map(|_| run.generator.question()).collect();
            let allowed = || questions.iter().filter(|it| run.world.allows(it));
            let by_ticket_alone = allowed().find(|it| !run.world.allows_by_role(it));
            by_ticket += usize::from(by_ticket_alone.is_some());
            let taken_away = questions.iter().find(|it| run.world.is_granted(it) && !run.world.allows(it));
            for question in
                [questions.first(), allowed().next_back(), by_ticket_alone, taken_away].into_iter().flatten()
            {
                with_several += searches(&run, question, 1 + step % 2).into_iter().filter(|count| *count > 1).count();
                explanation(run.deployment.reader(), &question.json());
            }
            questions[1..4].iter().for_each(|question| explanation(run.deployment.reader(), &question.json()));
        }
    }
    assert!(with_several >= 50 && by_ticket >= 10, "too few cases: {with_several} and {by_ticket}");
}

on_both_stores!(searches_and_explanations_agree_with_evaluation);

/// Checks the three searches around one question, and says how many results each had.
fn searches(run: &Run, question: &Question, limit: usize) -> [usize; 3] {
    let stored = run.world.graph.objects.keys().copied().filter(|it| kind_of(it) == kind_of(question.resource));
    [
        search(run.deployment.reader(), question, "subject", USERS.map(entity).into(), limit),
        search(run.deployment.reader(), question, "resource", stored.map(entity).collect(), limit),
        search(run.deployment.reader(), question, "action", OPERATIONS.map(|name| json!({"name": name})).into(), limit),
    ]
}

fn search(broker: &Broker, question: &Question, end: &str, mut expected: Vec<Value>, limit: usize) -> usize {
    expected.sort_by_key(|it| it.get("id").unwrap_or(&it["name"]).as_str().unwrap().to_owned());
    expected.retain(|candidate| {
        let mut request = question.json();
        request[end].as_object_mut().unwrap().extend(candidate.as_object().unwrap().clone());
        evaluate(broker, &request)
    });
    let (line, mut request) = (format!("POST /access/v1/search/{end}"), question.json());
    request[end].as_object_mut().unwrap().retain(|field, _| field != "id" && field != "name");
    assert_eq!(broker.call(&line, request.clone()).ok()["results"], json!(expected), "{end} search: {request}");
    let mut paged = Vec::new();
    request["page"] = json!({"limit": limit});
    while request["page"]["token"] != "" {
        let mut answer = broker.call(&line, request.clone()).ok();
        paged.push(answer["results"].take());
        request["page"]["token"] = answer["page"]["next_token"].take();
        assert!(paged.len() <= expected.len().max(1), "{end} search has too many pages: {request}");
    }
    let pages: Vec<_> = if expected.is_empty() { vec![&[][..]] } else { expected.chunks(limit).collect() };
    assert_eq!(json!(paged), json!(pages), "{end} search: {request}");
    expected.len()
}

fn evaluate(broker: &Broker, request: &Value) -> bool {
    broker.call("POST /access/v1/evaluation", request.clone()).ok()["decision"].as_bool().unwrap()
}

fn explanation(broker: &Broker, request: &Value) {
    let (answer, is_allowed) = (broker.call("POST /v1/explain", request.clone()).ok(), evaluate(broker, request));
    let shown = [answer["decision"] == true, answer["allowed_by"] != json!([]), answer["closest"] == json!([])];
    assert_eq!(shown, [is_allowed; 3], "{request}: {answer}");
}
