//! A first and a second sync from LDAP, and one more member in a SCIM group.

use std::time::Instant;

use hallpass_tests::{Broker, Redis, Reply, Slapd};
use serde_json::{Value, json};

use crate::Options;
use crate::report::{Report, median};

const SAMPLES: usize = 200;

fn start(redis: &Redis) -> Broker {
    let broker = Broker::start(&["--redis", &redis.url()]);
    let policy = json!({
        "version": 1,
        "types": {"user": {}, "group": {}, "org_unit": {}, "doc": {"operations": ["read"]}},
        "relations": ["member", "reports_to", "reads"],
        "roles": {"reader": {"held_by": [{"path": "member+/reads"}], "grants": [{"type": "doc", "operations": ["read"]}]}},
    });
    broker.call("PUT /v1/policy", policy).ok();
    broker
}

/// Each person is in one of 100 units and in a group of 100, and has a manager.
fn entries(people: usize) -> String {
    let dn = |number: usize| format!("uid=p{number},ou=u{},$", number % 100);
    let units = (0..100).map(|number| format!("dn: ou=u{number},$\nobjectClass: organizationalUnit\n\n"));
    let persons = (0..people).map(|n| {
        let (own, manager) = (dn(n), dn(n / 10));
        format!("dn: {own}\nobjectClass: inetOrgPerson\ncn: Person {n}\nsn: {n}\nmail: p{n}@example.com\nmanager: {manager}\n\n")
    });
    let groups = (0..people / 100).map(|group| {
        let members = String::from_iter((0..100).map(|n| format!("member: {}\n", dn(group * 100 + n))));
        format!("dn: cn=g{group},$\nobjectClass: groupOfNames\n{members}\n")
    });
    units.chain(persons).chain(groups).collect()
}

fn from_ldap(options: &Options, report: &mut Report) {
    let (redis, slapd) = (Redis::start(&[]), Slapd::start(&entries(options.scaled(100_000))));
    let broker = start(&redis);
    let commits = || redis.run::<u64>(&["HGET", "hallpass:{default}:meta", "sequence"]);
    let sync = || {
        let (started, output) = (Instant::now(), slapd.sync(&broker).output().unwrap());
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        (started.elapsed().as_secs_f64(), commits())
    };
    let ((first, before), (second, after)) = (sync(), sync());
    report.row("100,000 people from LDAP, with 300,000 relations", "under 60 s", format!("{first:.0} s"), first < 60.0);
    let measured = format!("{} commits, in {second:.0} s", after - before);
    report.row("The same again, with no change", "writes nothing", measured, after == before);
}

fn one_more_member(options: &Options, report: &mut Report) {
    let (redis, large) = (Redis::start(&[]), options.scaled(50_000));
    let broker = start(&redis);
    let create = |endpoint: &str, body: Value| {
        let reply = broker.call(&format!("POST /scim/v2/{endpoint}?attributes=id"), body);
        json!({"value": reply.body["id"].as_str().unwrap()})
    };
    let users: Vec<_> = std::thread::scope(|scope| {
        let some = |first| {
            (first..large + SAMPLES).step_by(16).map(move |n| create("Users", json!({"userName": format!("p{n}")})))
        };
        let threads = Vec::from_iter((0..16).map(|first| scope.spawn(move || Vec::from_iter(some(first)))));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let groups =
        [50, large].map(|size| create("Groups", json!({"displayName": size.to_string(), "members": users[..size]})));
    let change = |group: &Value, op: &str, member: &Value| {
        let request = broker.request(&format!("PATCH /scim/v2/Groups/{}", group["value"].as_str().unwrap()));
        let (body, started) =
            (json!({"Operations": [{"op": op, "path": "members", "value": [member]}]}), Instant::now());
        assert_eq!(Reply::to(request.json(&body)).status, 204);
        started.elapsed().as_secs_f64() * 1e3
    };
    let times = Vec::from_iter(users[large..].iter().map(|member| {
        groups.each_ref().map(|group| [change(group, "add", member), change(group, "remove", member)][0])
    }));
    let [to_small, to_large] = [0, 1].map(|index| median(times.iter().map(|pair| pair[index])));
    let measured = format!("{to_large:.2} ms against {to_small:.2} ms");
    report.row(
        "One more member in a SCIM group of 50,000",
        "as in one of 50, within a fifth",
        measured,
        to_large < to_small * 1.2,
    );
}

pub(crate) fn people_and_groups(options: &Options, report: &mut Report) {
    from_ldap(options, report);
    one_more_member(options, report);
}
