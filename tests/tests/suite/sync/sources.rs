//! `hallpass import --source`.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::{attributes, exits, import, is_let_in, relations, start, whole_store};
use crate::faults::rig::backup_file::{BackupFile, upload};
use crate::oracle::seeds;
use crate::rules::asking::Asking;

on_both_stores!(a_source_changes_and_removes_only_its_own, what_a_source_brought_outlives_renames_and_a_restore);

const HR: &str = "--source hr --sync";
const NO_RELATIONS: &str = "from,relation,to\n";

fn a_source_changes_and_removes_only_its_own(store: StoreKind) {
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let by_hand = json!({"from": "user:guest", "relation": "reads", "to": "order:1"});
    writer.write_graph(json!({"objects": [{"id": "user:guest"}], "relations": [by_hand]}));
    let people = "type,id,name,grade\nuser,ana,Ana,3\nuser,bo,Bo,1\nuser,cy,Cy,1\n";
    exits(0, &mut import(writer, HR, &[people, "from,relation,to\nuser:ana,reads,order:1\n"]));
    exits(0, &mut import(writer, "--source github --sync", &["type,id,login\nuser,ana,a\nuser,bo,b\n"]));
    assert_eq!(attributes(reader, "user:ana"), json!({"name": "Ana", "grade": 3, "login": "a"}));

    let (before, fewer) = (whole_store(reader), ["type,id,name\nuser,ana,Ana\nuser,bo,Bo\n", NO_RELATIONS]);
    assert!(exits(0, &mut import(writer, &format!("{HR} --dry-run"), &fewer)).contains("would remove  user:cy"));
    assert_eq!(whole_store(reader), before);
    exits(0, &mut import(writer, HR, &fewer));
    assert_eq!(
        [attributes(reader, "user:ana"), attributes(reader, "user:cy")],
        [json!({"name": "Ana", "login": "a"}), Value::Null]
    );
    assert_eq!(relations(reader, "reads"), ["user:guest order:1"]);

    exits(0, &mut import(writer, HR, &["type,id,name\nuser,ana,Ana\n"]));
    assert_eq!(attributes(reader, "user:bo"), json!({"login": "b", "active": false}));
    exits(0, &mut import(writer, "--source github --sync", &["type,id,login\nuser,ana,a\n"]));
    assert!(attributes(reader, "user:bo").is_null() && is_let_in(reader, "guest"));
}

fn what_a_source_brought_outlives_renames_and_a_restore(store: StoreKind) {
    let mut deployment = start(store);
    let files = ["type,id,grade\nuser,ana,3\n", "from,relation,to\nuser:ana,reads,order:1\n"];
    exits(0, &mut import(deployment.writer(), HR, &files));
    let renames = json!([{"from": "user:ana", "to": "user:an"}, {"from": "order:1", "to": "order:2"}]);
    deployment
        .writer()
        .write_graph(json!({"rename": renames, "objects": [{"id": "user:ana", "attributes": {"grade": 1}}]}));
    upload(deployment.writer(), BackupFile::export(deployment.writer()).text()).ok();
    deployment.crash();
    let broker = deployment.writer();
    exits(0, &mut import(broker, HR, &["type,id\nuser,an\n"]));
    assert_eq!([attributes(broker, "user:an"), attributes(broker, "user:ana")], [json!({}), json!({"grade": 1})]);
    assert_eq!((relations(broker, "reads").len(), broker.list("/v1/sources/hr/entries").len()), (0, 1));
}

#[test]
fn a_source_lets_back_in_only_whom_it_alone_has_deactivated() {
    let deployment = start(StoreKind::Embedded);
    let broker = deployment.writer();
    let says = |source: &str, active: &str| {
        exits(
            0,
            &mut import(broker, &format!("--source {source}"), &[&format!("type,id,active\nuser,ana,{active}\n")]),
        );
        is_let_in(broker, "ana")
    };
    let steps = [("a", "yes"), ("a", "no"), ("b", "yes"), ("a", ""), ("b", "no"), ("a", "yes"), ("b", "yes")];
    assert_eq!(steps.map(|(source, active)| says(source, active)), [true, false, false, false, false, false, true]);
    broker.write_graph(json!({"patch": [{"id": "user:ana", "attributes": {"active": false}}]}));
    assert!(!says("a", "yes"));
}

#[test]
fn the_guard_counts_what_the_source_has_brought() {
    let deployment = start(StoreKind::Embedded);
    let broker = deployment.writer();
    let people =
        |prefix: &str, count| (0..count).fold("type,id\n".to_owned(), |all, n| all + &format!("user,{prefix}{n}\n"));
    exits(0, &mut import(broker, "", &[&people("other", 100)]));
    exits(0, &mut import(broker, HR, &[&people("own", 10)]));
    let before = whole_store(broker);
    for count in [0, 3] {
        assert!(exits(2, &mut import(broker, HR, &[&people("own", count)])).contains("of 10 `user` objects"));
    }
    exits(0, &mut import(broker, HR, &[&people("own", 10)]));
    assert_eq!(whole_store(broker), before);
    exits(0, &mut import(broker, &format!("{HR} --max-removals 7"), &[&people("own", 3)]));
    assert_eq!(broker.list("/v1/objects?type=user").len(), 103);
}

/// The model is what the sources last said, put together.
#[test]
fn the_graph_is_what_the_sources_last_said() {
    for seed in seeds(0..3) {
        let (deployment, mut random) = (start(StoreKind::Embedded), fastrand::Rng::with_seed(seed));
        let (broker, mut said) = (deployment.writer(), BTreeMap::new());
        broker.write_graph(json!({"objects": [{"id": "group:0"}, {"id": "group:1"}]}));
        for _ in 0..20 {
            let source = ["a", "b", "c"][random.usize(..3)];
            let users = Vec::from_iter((0..4).filter(|_| random.bool()).map(|number| format!("user:{number}")));
            let names = BTreeMap::from_iter(
                users
                    .iter()
                    .map(|id| (id.clone(), Vec::from_iter([source, "shared"].into_iter().filter(|_| random.bool())))),
            );
            let pairs = users.iter().flat_map(|id| [0, 1].map(|group| (id.clone(), format!("group:{group}"))));
            let pairs = Vec::from_iter(pairs.filter(|_| random.bool()));
            let objects = names.iter().map(
                |(id, names)| json!({"id": id, "attributes": Value::from_iter(names.iter().map(|name| (*name, 1)))}),
            );
            let members = pairs.iter().map(|(from, to)| json!({"from": from, "relation": "member", "to": to}));
            let document =
                json!({"objects": Vec::from_iter(objects), "relations": Vec::from_iter(members)}).to_string();
            exits(
                0,
                &mut import(broker, &format!("--source {source} --sync --max-removals 99 --chunk 2"), &[&document]),
            );
            said.insert(source, (names, pairs));

            for id in (0..4).map(|number| format!("user:{number}")) {
                let listed = Vec::from_iter(said.values().filter_map(|(names, _)| names.get(&id)));
                let expected = BTreeSet::from_iter(listed.iter().copied().flatten().map(|name| name.to_string()));
                let stored = attributes(broker, &id);
                let stored =
                    stored.as_object().map(|all| all.keys().filter(|name| *name != "active").cloned().collect());
                assert_eq!(stored, (!listed.is_empty()).then_some(expected), "seed {seed}, {id}: {said:?}");
            }
            let expected = BTreeSet::from_iter(
                said.values().flat_map(|(_, pairs)| pairs).map(|(from, to)| format!("{from} {to}")),
            );
            assert_eq!(relations(broker, "member"), Vec::from_iter(expected), "seed {seed}: {said:?}");
        }
    }
}
