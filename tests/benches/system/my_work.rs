//! The page My work among many tickets and requests, on Redis.

use std::time::Instant;

use hallpass_metadata::Policy;
use hallpass_tests::{Broker, Redis, Reply};
use serde_json::json;

use crate::Options;
use crate::library::{add_tickets, fill};
use crate::report::{Report, median};
use crate::sessions::{LOGIN, sign_in, with_library};

const SAMPLES: usize = 50;
const POLICY: &str = "
version: 1
types: {user: {}, team: {}, doc: {operations: [edit]}}
relations: [member, leads, deputy]
roles:
  clerk: {held_by: [{path: member/^parent}]}
  lead: {held_by: [{path: leads/^parent}]}
  auditor: {held_by: [{when: subject.id == 'auditor'}]}
actions:
  correct:
    object: doc
    assignees: {roles: [clerk, auditor]}
    self_service: [claim, complete, release, renew, delegate]
    request: {approvers: {roles: [lead]}}
    grants: [{type: doc, operations: [edit]}]
";

/// Each team has ten people, the first of whom leads it, and a hundred documents.
fn add_teams(broker: &Broker, teams: usize) {
    let relation =
        |from: &str, name: &str, team: usize| json!({"from": from, "relation": name, "to": format!("team:{team}")});
    fill(broker, teams, |numbers| {
        json!({"objects": Vec::from_iter(numbers.map(|n| json!({"id": format!("team:{n}")})))}).to_string()
    });
    for (kind, name, each) in [("user", "member", 10), ("doc", "parent", 100)] {
        fill(broker, teams * each, |numbers| {
            let ids = Vec::from_iter(numbers.map(|n| (format!("{kind}:{n}"), n / each)));
            let objects = Vec::from_iter(ids.iter().map(|(id, _)| json!({"id": id})));
            let relations = Vec::from_iter(ids.iter().map(|(id, team)| relation(id, name, *team)));
            json!({"objects": objects, "relations": relations}).to_string()
        });
    }
    let mut relations = Vec::from_iter((0..teams).map(|team| relation(&format!("user:{}", team * 10), "leads", team)));
    relations.push(json!({"from": "user:10", "relation": "deputy", "to": "user:2"}));
    broker.call("POST /v1/graph", json!({"objects": [{"id": "user:auditor"}], "relations": relations})).ok();
}

pub(crate) fn among_many_tickets(options: &Options, report: &mut Report) {
    let (redis, text, teams) = (Redis::start(&[]), format!("{POLICY}{LOGIN}"), options.scaled(1_000));
    let broker = Broker::start(&["--redis", &redis.url()]);
    broker.put_policy(&text).ok();
    add_teams(&broker, teams);
    // Every other ticket is open.
    add_tickets(&broker, teams * 100, |n| {
        let assignee = (n % 2 == 1).then(|| format!("user:{}", n / 10));
        json!({"action": "correct", "object": format!("doc:{n}"), "assignee": assignee})
    });
    // Each with the number of tickets and requests on their page.
    let people =
        [("a team's lead", "0", 32), ("another team's deputy", "2", 30), ("someone who may claim any", "auditor", 25)];
    let cookies = with_library(&redis, async |library| {
        for user in (1..teams * 10).step_by(5) {
            let wish = json!({"action": "correct", "object": format!("doc:{}", user * 10), "reason": "A typing error"});
            let (fresh, person) = (library.fresh().await.unwrap(), format!("user:{user}").parse().unwrap());
            fresh.ask(&person, serde_json::from_value(wish).unwrap()).await.unwrap();
        }
        let (policy, mut cookies) = (Policy::parse(&text).unwrap(), Vec::new());
        for (_, user, _) in people {
            cookies.push(sign_in(library.fresh().await.unwrap(), &policy, user).await);
        }
        cookies
    });
    for ((who, _, cards), cookie) in people.into_iter().zip(cookies) {
        let load = |_| {
            let request = broker.anonymous("GET /_hallpass/work").header("Host", "localhost").header("Cookie", &cookie);
            let start = Instant::now();
            let (page, time) = (Reply::to(request).ok(), start.elapsed());
            assert_eq!(page.as_str().unwrap().matches("<h3").count(), cards, "{who}");
            time.as_secs_f64() * 1e3
        };
        let times = Vec::from_iter((0..SAMPLES).map(load));
        let (usual, worst) = (median(times.iter().copied()), times.into_iter().fold(0.0, f64::max));
        let measure = format!("My work among 100,000 live tickets, for {who}");
        report.row(&measure, "under 100 ms", format!("{usual:.1} ms; at worst {worst:.1} ms"), worst < 100.0);
    }
}
