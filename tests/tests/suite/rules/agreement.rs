//! For every kind of rule, a user is among the holders exactly when the check says that they hold the role.
//! `HALLPASS_TEST_SEED` picks other worlds.

use std::collections::BTreeSet;

use fastrand::Rng;
use hallpass_tests::{Broker, StoreKind};
use serde_json::{Value, json};

use super::asking::{Asking, column, question, with};
use super::database::{Database, on_each_database};

const WORLDS: usize = 4;
const USERS: [&str; 5] = ["7", "007", "Ann", "ann", "o'neil"];
const FILES: [&str; 3] = ["1", "01", "a\"b"];
const POSITIONS: [&str; 3] = ["Clerk", "Manager", "Auditor"];
const YEARS: [&str; 5] = ["2001", "2010", "2020", "2100", "2110"];
const AS_OF: &str = "2010-01-01T00:00:00Z";

/// Each role has one operation and one action of its own name.
fn rules() -> Value {
    let (path, senior) = ("occupies/manages*/keeps", "subject.properties.level > 1");
    json!({
        "relation": [{"path": "relation"}],
        "path": [{"path": path}],
        "condition": [{"when": senior}],
        "guarded": [{"path": path, "when": senior}],
        "future": [{"path": path, "at": "future"}],
        "as_of": [{"path": path, "at": "as_of"}],
        "query": [{"query": "Manager(*) OR Clerk(Office) NOT Auditor(*)"}],
        "sql": [{"sql": "duties"}],
        "sql_as_of": [{"sql": "duties", "sql_role": "sql", "at": "as_of"}],
        "mixed": [{"sql": "duties", "when": senior}, {"path": "relation"}],
    })
}

fn policy(roles: &[String]) -> String {
    let query = "SELECT person AS user_id, file AS object_id, role FROM duty WHERE since <= :as_of AND :as_of < until";
    let mut policy = json!({
        "version": 1,
        "types": {"user": {}, "position": {}, "org_unit": {}, "file": {"operations": roles}},
        "relations": ["occupies", "manages", "keeps"],
        "databases": {"hr": {"url": {"env": "HR_DATABASE_URL"}, "timeout": "30s"}},
        "role_views": {"duties": {"database": "hr", "subject": "user", "object": "file", "query": query}},
    });
    for role in roles {
        policy["roles"][role] = json!({"held_by": rules()[role], "grants": [{"type": "file", "operations": [role]}]});
        policy["actions"][role] = json!({"object": "file", "assignees": {"roles": [role]}});
    }
    policy.to_string()
}

fn period(rng: &mut Rng) -> [String; 2] {
    let start = rng.usize(..YEARS.len() - 1);
    [start, rng.usize(start + 1..YEARS.len())].map(|index| format!("{}-01-01", YEARS[index]))
}

fn pairs<'a>(rng: &mut Rng, left: &[&'a str], right: &[&'a str]) -> Vec<(&'a str, &'a str)> {
    left.iter().flat_map(|one| right.iter().map(move |other| (*one, *other))).filter(|_| rng.bool()).collect()
}

fn replace_world(rng: &mut Rng, broker: &Broker, database: &Database) {
    let mut objects = vec![json!({"id": "org_unit:Office"})];
    objects.extend(USERS.map(
        |id| json!({"id": format!("user:{id}"), "attributes": {"level": rng.u8(..4), "active": rng.u8(..6) > 0}}),
    ));
    objects.extend(FILES.map(|id| json!({"id": format!("file:{id}")})));
    objects.extend(POSITIONS.map(|id| json!({"id": format!("position:{id}")})));
    let mut relations = POSITIONS
        .map(|id| json!({"from": format!("position:{id}"), "relation": "parent", "to": "org_unit:Office"}))
        .to_vec();
    let (users, positions, files) = (("user", &USERS[..]), ("position", &POSITIONS[..]), ("file", &FILES[..]));
    for (from, relation, to) in [
        (users, "relation", files),
        (users, "occupies", positions),
        (positions, "manages", positions),
        (positions, "keeps", files),
    ] {
        for (one, other) in pairs(rng, from.1, to.1) {
            let [since, until] = period(rng).map(|day| format!("{day}T00:00:00Z"));
            let (from, to) = (format!("{}:{one}", from.0), format!("{}:{other}", to.0));
            relations
                .push(json!({"from": from, "relation": relation, "to": to, "valid_from": since, "valid_until": until}));
        }
    }
    let old = column(&broker.list("/v1/objects").into(), "id");
    broker.write_graph(json!({"remove": {"objects": old}}));
    broker.write_graph(json!({"objects": objects, "relations": relations}));

    let mut sql = "DELETE FROM duty;".to_owned();
    for role in ["sql", "mixed", "other"] {
        for (user, file) in pairs(rng, &[&USERS[..], &["unstored"]].concat(), &FILES) {
            let ([since, until], user) = (period(rng), user.replace('\'', "''"));
            sql += &format!("INSERT INTO duty VALUES ('{user}', '{file}', '{role}', '{since}', '{until}');");
        }
    }
    database.run(&format!("BEGIN; {sql} COMMIT;"));
}

/// Who holds the role on what, after comparing every way of asking.
fn compare(broker: &Broker, role: &str, world: &str) -> usize {
    let context = json!({"context": {"as_of": AS_OF}});
    let ask = |user: &str, file: &str| {
        with(question(&format!("user:{user}"), role, &format!("file:{file}")), context.clone())
    };
    let all = USERS.iter().flat_map(|user| FILES.map(|file| (user.to_string(), file.to_owned())));
    let is_held = |(user, file): &(String, String)| {
        let verdict = broker.evaluate(ask(user, file));
        assert_eq!(verdict.get("context"), None);
        verdict["decision"] == true
    };
    let checked: BTreeSet<_> = all.filter(is_held).collect();
    let by_file = |users: &dyn Fn(&str) -> Vec<String>| -> BTreeSet<_> {
        FILES.iter().flat_map(|file| users(file).into_iter().map(|user| (user, file.to_string()))).collect()
    };
    assert_eq!(by_file(&|file| broker.search("subject", ask("-", file))), checked, "subject search, {role}, {world}");
    let routed = by_file(&|file| {
        let candidates = broker.candidates(role, &format!("file:{file}"), context.clone());
        candidates.iter().map(|subject| subject.replacen("user:", "", 1)).collect()
    });
    assert_eq!(routed, checked, "routing, {role}, {world}");
    let files = USERS
        .iter()
        .flat_map(|user| broker.search("resource", ask(user, "-")).into_iter().map(|file| (user.to_string(), file)));
    assert_eq!(files.collect::<BTreeSet<_>>(), checked, "resource search, {role}, {world}");
    checked.len()
}

on_each_database!(holders_are_those_whom_the_check_allows);

fn holders_are_those_whom_the_check_allows(database: &Database, store: StoreKind) {
    let seed = std::env::var("HALLPASS_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut rng, deployment) = (Rng::with_seed(seed), database.deploy(store));
    let roles: Vec<_> = rules().as_object().unwrap().keys().cloned().collect();
    database.run("CREATE TABLE duty (person text, file text, role text, since date, until date);");
    deployment.writer().put_policy(&policy(&roles)).ok();
    let mut held = vec![0; roles.len()];
    for world in 0..WORLDS {
        replace_world(&mut rng, deployment.writer(), database);
        for (role, count) in roles.iter().zip(&mut held) {
            *count += compare(deployment.reader(), role, &format!("seed {seed}, world {world}"));
        }
    }
    let is_telling = |count: &usize| (1..WORLDS * USERS.len() * FILES.len()).contains(count);
    assert!(held.iter().all(is_telling), "a role was always or never held: {roles:?} {held:?}");
}
