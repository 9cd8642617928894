//! `also`, `unless` and `forbid`, wherever the broker shows access without being asked to decide.

use std::collections::BTreeSet;

use hallpass_tests::encoded;
use serde_json::{Value, json};

use super::access::Question;
use super::compare::{Tally, count};
use super::generate::RESOURCES;
use super::graph::kind_of;
use super::policy::{Guard, Name, OPERATIONS};
use super::run::Run;
use super::tickets::Statement;
use super::tuples::meaning;
use super::world::World;

fn contexts() -> [Value; 3] {
    [json!({}), json!({"urgent": true}), json!({"urgent": false})]
}

/// Every operation on every stored resource, in an empty context.
fn all_questions(world: &World, subject: Name) -> impl Iterator<Item = Question> {
    let stored = RESOURCES.into_iter().filter(|it| world.graph.has(it));
    stored.flat_map(move |object| OPERATIONS.map(|operation| Question::plain(subject, operation, object, &json!({}))))
}

/// Whoever honours each tuple's `when` allows nothing that a check denies, and in an empty context just the same.
pub(super) fn permissions(run: &Run, subject: Name, tally: &mut Tally) {
    let (world, empty, mut listed) = (&run.world, json!({}), BTreeSet::new());
    let items = run.deployment.reader().list(&format!("/v1/permissions?subject={}", encoded(subject)));
    for item in &items {
        for source in item["sources"].as_array().unwrap() {
            let walked_in = source["ticket"].as_str().map_or(&empty, |id| &world.tickets[id].stated.context);
            for (operation, object, guard) in meaning(world, item, walked_in) {
                for context in contexts() {
                    let question = Question::plain(subject, operation, object, &context);
                    if world.passes(&guard, &question, walked_in) {
                        assert!(world.allows(&question), "{item} allows {question:?}");
                        listed.extend((context == empty).then_some((operation, object)));
                    }
                }
            }
        }
        if item["when"].as_str().is_some_and(|when| when.contains("holds(") || when.contains("forbidden(")) {
            count(tally, "tuple with an open restriction");
        }
    }
    for question in all_questions(world, subject).filter(|it| !listed.contains(&(it.operation, it.resource))) {
        assert!(!world.allows(&question), "{question:?} is not in {}", json!(items));
    }
}

/// Its tuples hold in every context, and no prohibition could come to take one away.
pub(super) fn offline_token(run: &Run, id: Name, tally: &mut Tally) {
    let world = &run.world;
    let Some(ticket) = world.tickets.get(id).filter(|it| it.state == "assigned") else { return };
    let Some(holder) = ticket.stated.assignee.filter(|it| world.graph.is_active(it)) else { return };
    let reply =
        run.deployment.writer().call(&format!("POST /v1/tickets/{id}/token"), json!({"authorization_details": true}));
    if reply.body["code"] == "token_too_large" {
        return;
    }
    let claims = crate::enforce::jwt::claims(reply.ok()["access_token"].as_str().unwrap());
    for tuple in claims["authorization_details"][0]["tuples"].as_array().unwrap() {
        for (operation, object, guard) in meaning(world, tuple, &json!({})) {
            assert_eq!(guard, Guard::default(), "{tuple}");
            assert!(world.policy.prohibitions_of(kind_of(object), operation).is_empty(), "{tuple} can be forbidden");
            for question in contexts().map(|context| Question::plain(holder, operation, object, &context)) {
                assert!(
                    world.allows_by_role(&question) || world.allows_by_ticket(id, &question),
                    "{tuple} allows {question:?}"
                );
            }
        }
        count(tally, "offline tuple");
    }
}

/// An action is offered to whoever could hold its ticket, unless all that it gives on the object is taken away.
pub(super) fn menu(run: &mut Run, subject: Name, tally: &mut Tally) {
    let (object, context) = (run.generator.pick(&RESOURCES), run.generator.pick(&contexts()));
    let world = &run.world;
    if !world.graph.has(object) || !world.graph.is_active(subject) {
        return;
    }
    let mut expected = BTreeSet::new();
    for (&name, action) in world.policy.actions.iter().filter(|(_, action)| action.object == kind_of(object)) {
        let ticket =
            Statement { action: name, object, assignee: Some(subject), requester: None, context: context.clone() };
        let on_object = action.grants.iter().filter(|grant| {
            grant.kind == action.object && world.graph.walk([object].into(), &grant.path, &context).contains(object)
        });
        let mut given = Vec::from_iter(on_object.map(|it| (it.operation, Guard { when: None, ..it.guard.clone() })));
        if given.is_empty() {
            given.extend(OPERATIONS.map(|operation| (operation, Guard::default())));
        }
        let is_left = given.iter().any(|(operation, guard)| {
            let question = Question::plain(subject, operation, object, &context);
            world.passes(guard, &question, &context) && !world.is_forbidden(&question)
        });
        if world.is_eligible(&ticket) {
            count(tally, if is_left { "offered" } else { "barred" });
            expected.extend(is_left.then_some(name));
        }
    }
    let request = json!({"subject": subject, "object": object, "context": context});
    let menu = run.deployment.reader().call("POST /v1/menu", request.clone()).ok();
    let offered = menu["next"].as_array().unwrap().iter().map(|entry| entry["action"].as_str().unwrap());
    assert_eq!(BTreeSet::from_iter(offered), expected, "{request}");
}

/// What the diff says of a ticket is so, and a change in what a ticket allows never goes unmentioned.
pub(super) fn diff(diff: &Value, before: &World, after: &World) {
    let names = |list: &Value| {
        Vec::from_iter(
            list.as_array().unwrap().iter().map(|it| it.as_str().unwrap().split(':').next().unwrap().to_owned()),
        )
    };
    for (list, these, others) in [("added", after, before), ("removed", before, after)] {
        let new = these.policy.forbid.iter().filter(|(name, rule)| others.policy.forbid.get(*name) != Some(rule));
        assert_eq!(names(&diff["forbid"][list]), Vec::from_iter(new.map(|(name, _)| *name)), "{diff}");
    }
    for (id, ticket) in before.tickets.iter().filter(|(_, it)| it.state == "assigned") {
        let Some(holder) = ticket.stated.assignee.filter(|it| before.graph.is_active(it)) else { continue };
        let entry = diff["tickets"].as_array().unwrap().iter().find(|entry| entry["ticket"] == *id);
        let mut mentioned = BTreeSet::new();
        for (list, world) in [("lost", before), ("gained", after)] {
            let tuples = entry.into_iter().flat_map(|entry| entry[list].as_array().unwrap());
            for (operation, object, guard) in tuples.flat_map(|tuple| meaning(world, tuple, &ticket.stated.context)) {
                let question = Question::plain(holder, operation, object, &json!({}));
                let passes = world.passes(&guard, &question, &ticket.stated.context);
                assert!(!passes || world.allows_by_ticket(id, &question), "{id} has not {list} {question:?}: {diff}");
                mentioned.insert((operation, object));
            }
        }
        for question in all_questions(before, holder).filter(|it| !mentioned.contains(&(it.operation, it.resource))) {
            // A tuple that names a role or a prohibition in its `when` changes with these, under the same text.
            let is_restricted = [before, after].iter().all(|world| world.policy.has_restrictions());
            let is_same = before.allows_by_ticket(id, &question) == after.allows_by_ticket(id, &question);
            let names_cause = diff["roles"] != json!([]) || diff["forbid"]["added"] != json!([]);
            assert!(is_same || (is_restricted && names_cause), "{id} changes for {question:?}: {diff}");
        }
    }
}
