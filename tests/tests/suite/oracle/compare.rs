//! Everything that the broker shows, against what the naive evaluator expects.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_tests::encoded;
use serde_json::json;

use super::access::Question;
use super::generate::{TICKETS, USERS};
use super::graph::Objects;
use super::policy::Name;
use super::restrictions;
use super::run::{Run, Token};
use super::tuples::{meaning, plain};
use super::world::World;

/// How often each outcome was seen, so that a run of nothing but denials cannot pass.
pub(super) type Tally = BTreeMap<Name, u32>;

pub(super) fn everything(run: &mut Run, before: &World, tally: &mut Tally) {
    decisions(run, before, tally);
    TICKETS.into_iter().for_each(|id| ticket(run, id));
    let (id, subject) = (run.generator.pick(&TICKETS), run.generator.pick(&USERS));
    dependency_map(run, id);
    if !run.world.policy.has_restrictions() {
        permissions(run, subject);
    }
    restrictions::permissions(run, subject, tally);
    restrictions::offline_token(run, id, tally);
    restrictions::menu(run, subject, tally);
    issue_token(run, id);
    tokens(run, tally);
}

/// Asks a few questions of each kind, since most random ones are plain denials.
fn decisions(run: &mut Run, before: &World, tally: &mut Tally) {
    let mut asked = Tally::new();
    for _ in 0..80 {
        let question = run.generator.question();
        let expected = run.world.allows(&question);
        let outcome = match expected {
            true if !run.world.graph.has(question.resource) => "allowed on something new",
            true if run.world.allows_by_role(&question) => "allowed by a role",
            true => "allowed by a ticket alone",
            false if run.world.is_granted(&question) && run.world.is_forbidden(&question) => "forbidden",
            false if run.world.is_granted(&question) => "failed a role test",
            false if before.allows(&question) => "revoked",
            false => "denied",
        };
        if count(&mut asked, outcome) <= if expected { 3 } else { 8 } {
            let answer = run.deployment.reader().call("POST /access/v1/evaluation", question.json()).ok();
            assert_eq!(answer["decision"], expected, "{question:?}");
            count(tally, outcome);
        }
    }
}

pub(super) fn count(tally: &mut Tally, outcome: Name) -> u32 {
    *tally.entry(outcome).and_modify(|seen| *seen += 1).or_insert(1)
}

fn ticket(run: &Run, id: Name) {
    let reply = run.deployment.reader().get(&format!("/v1/tickets/{id}"));
    let Some(ticket) = run.world.tickets.get(id) else {
        reply.refused(404, "unknown_ticket");
        return;
    };
    let (shown, stated) = (reply.ok(), &ticket.stated);
    assert_eq!((&shown["state"], shown["sequence"].as_u64()), (&json!(ticket.state), ticket.sequence), "{shown}");
    if !stated.action.is_empty() {
        let fields = ["action", "object", "assignee", "requester"].map(|field| shown[field].as_str());
        assert_eq!(fields, [Some(stated.action), Some(stated.object), stated.assignee, stated.requester], "{shown}");
    }
    let grants = if ticket.state == "assigned" { run.world.action_grants(stated) } else { Vec::new() };
    let listed = shown["tuples"].as_array().unwrap().iter().flat_map(|it| meaning(&run.world, it, &stated.context));
    assert_eq!(plain(listed.collect()), plain(run.world.permissions(&grants)), "{shown}");
}

fn dependency_map(run: &Run, id: Name) {
    let Some(ticket) = run.world.tickets.get(id) else { return };
    let mut expected = Objects::new();
    if matches!(ticket.state, "open" | "assigned") {
        expected.extend(run.world.permissions(&run.world.action_grants(&ticket.stated)).iter().map(|it| it.1));
    }
    let items = run.deployment.reader().list(&format!("/v1/tickets/{id}/dependency-map?limit=3"));
    let mut listed: Vec<_> = items.iter().map(|item| item["object"].as_str().unwrap()).collect();
    listed.sort_unstable();
    assert_eq!(listed, Vec::from_iter(expected), "the dependency map of {id}");
}

fn permissions(run: &Run, subject: Name) {
    let (world, empty) = (&run.world, json!({}));
    let items = run.deployment.reader().list(&format!("/v1/permissions?subject={}&limit=10", encoded(subject)));
    let by_role = world.permissions(&world.role_grants(subject, &empty));
    let by_ticket = |id: &str| world.permissions(&world.ticket_grants(id, subject));
    let mut listed = Vec::new();
    for item in &items {
        for source in item["sources"].as_array().unwrap() {
            let ticket = source["ticket"].as_str();
            let given = meaning(world, item, ticket.map_or(&empty, |id| &world.tickets[id].stated.context));
            let held = ticket.map_or_else(|| by_role.clone(), by_ticket);
            assert!(given.iter().all(|it| held.contains(it)), "{source} does not give {item}");
            let is_superseded = item["object"].is_string()
                && given.iter().all(|it| by_role.contains(&(it.0, it.1, Default::default())));
            assert!(ticket.is_none() || !is_superseded, "a role supersedes {item}");
            listed.extend(given);
        }
    }
    let expected = world.tickets.keys().flat_map(|id| by_ticket(id)).chain(by_role.clone());
    assert_eq!(plain(listed), plain(expected.collect()), "{subject}: {}", json!(items));
}

/// In turn with roles, without, and for an agent.
fn issue_token(run: &mut Run, id: Name) {
    let Some(ticket) = run.world.tickets.get(id) else { return };
    let (turn, holder) = (run.tokens.len(), ticket.stated.assignee.unwrap_or_default());
    let agent = USERS.into_iter().filter(|it| *it != holder).nth(turn % 2).filter(|_| turn % 3 == 2);
    let has_roles = turn % 3 == 0;
    let body = json!({"roles": has_roles, "actor": agent});
    let reply = run.deployment.writer().call(&format!("POST /v1/tickets/{id}/token"), body);
    let faults = agent.map_or(Vec::new(), |agent| run.world.faults_of_agent(&ticket.stated, agent));
    if ticket.state != "assigned" {
        reply.refused(409, "not_assigned");
    } else if !faults.is_empty() {
        let code = reply.body["code"].as_str().unwrap_or_default();
        assert!(faults.contains(&code) || !run.world.graph.is_active(holder), "{faults:?}: {}", reply.body);
        assert_ne!(reply.status, 200);
    } else if !run.world.graph.is_active(holder) {
        reply.refused(403, "not_eligible");
    } else {
        let (text, assignment) = (reply.ok()["access_token"].as_str().unwrap().to_owned(), ticket.assignment);
        run.tokens.push(Token { text, ticket: id, holder, assignment, has_roles, agent, has_lost_agent: false });
    }
}

fn tokens(run: &mut Run, tally: &mut Tally) {
    let mut seen = BTreeSet::new();
    let is_new = |it: &&Token| seen.insert((it.ticket, it.assignment, it.has_roles, it.agent, it.has_lost_agent));
    for token in run.tokens.iter().rev().filter(is_new).take(6) {
        let (world, ticket) = (&run.world, &run.world.tickets[token.ticket]);
        let plain = |it| Question { subject: token.holder, parent: None, level: None, context: json!({}), ..it };
        let questions: Vec<_> = (0..4).map(|_| plain(run.generator.question())).collect();
        let question = questions.iter().find(|it| world.allows(it)).unwrap_or(&questions[0]);
        let line = format!("GET /{}/{}", question.operation, question.resource.replace(':', "/"));
        let is_live = ticket.assignment == token.assignment
            && !token.has_lost_agent
            && token.agent.is_none_or(|agent| world.faults_of_agent(&ticket.stated, agent).is_empty());
        let is_allowed = match token.agent {
            Some(_) => world.allows_agent(token.ticket, question),
            None => {
                (token.has_roles && world.allows_by_role(question)) || world.allows_by_ticket(token.ticket, question)
            }
        };
        let (expected, outcome) = match (is_live, is_allowed) {
            (false, _) => (401, "dead token"),
            (true, true) => (200, "live token"),
            (true, false) => (403, "live token"),
        };
        let status = run.deployment.reader().gateway(&token.text, &line).status;
        assert_eq!(status, expected, "{line} with {:?}", (token.ticket, token.has_roles, token.agent));
        count(tally, outcome);
        if is_live && !token.has_roles {
            count(tally, if token.agent.is_some() { "agent token" } else { "narrow token" });
        }
        if expected == 403 && !token.has_roles && world.allows(question) {
            count(tally, "kept from the token");
        }
    }
}
