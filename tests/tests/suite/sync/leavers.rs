//! People who leave or are renamed while another source still names them.

use hallpass_tests::StoreKind::Embedded;
use hallpass_tests::{Broker, Reply};
use serde_json::json;

use super::scim::{create, id_in, replace, user};
use super::{attributes, exits, import, is_let_in, relations, start, whole_store};
use crate::rules::asking::Asking;

/// `source` may be followed by further flags.
#[track_caller]
fn sync(broker: &Broker, source: &str, files: &[&str]) -> String {
    exits(0, &mut import(broker, &format!("--sync --source {source}"), files))
}

const LOGIN: &str = "type,id,login\nuser,ana,a\n";
const NOBODY: &str = "type,id\n";

#[test]
fn someone_who_was_deleted_does_not_come_back_through_another_list() {
    for source in ["github", "github --existing-only"] {
        let deployment = start(Embedded);
        let (broker, ana) = (deployment.writer(), user(deployment.writer(), "ana"));
        sync(broker, source, &[LOGIN]);
        assert_eq!(attributes(broker, "user:ana")["login"], "a");
        Reply::to(broker.request(&format!("DELETE /scim/v2/{ana}")));
        for _ in 0..2 {
            sync(broker, source, &[LOGIN]);
            assert!(!is_let_in(broker, "ana"), "{source}");
        }
    }
}

#[test]
fn a_source_that_only_adds_has_no_say_in_who_exists() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    sync(broker, "github --existing-only", &[LOGIN]);
    assert!(attributes(broker, "user:ana").is_null());
    sync(broker, "hr", &["type,id\nuser,ana\n"]);
    for (file, expected) in [(LOGIN, json!({"login": "a"})), (NOBODY, json!({})), (LOGIN, json!({"login": "a"}))] {
        sync(broker, "github --existing-only", &[file]);
        assert_eq!(attributes(broker, "user:ana"), expected);
    }
    sync(broker, "hr", &[NOBODY]);
    assert!(attributes(broker, "user:ana").is_null());
}

#[test]
fn a_source_follows_a_rename_and_leaves_a_scim_user_to_the_provider() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    sync(broker, "github", &[LOGIN]);
    let ana = user(broker, "Ana");
    replace(broker, &ana, "userName", json!("lund")).ok();
    for login in ["b", "c"] {
        assert!(
            sync(broker, "github", &[&LOGIN.replace(",a\n", &format!(",{login}\n"))])
                .contains("is taken for `user:lund`")
        );
        assert!(attributes(broker, "user:ana").is_null() && attributes(broker, "user:lund")["login"] == login);
    }
    assert!(sync(broker, "github", &[NOBODY]).contains("stays active"));
    assert_eq!(broker.get(&format!("/scim/v2/{ana}")).ok()["active"], true);
    assert!(exits(2, &mut import(broker, "--source scim", &[LOGIN])).contains("is taken"));
}

#[test]
fn a_relation_that_still_names_a_leaver_holds_nothing_up() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    let reads = "from,relation,to\nuser:ana,reads,order:1\nuser:bo,reports_to,user:ana\n";
    sync(broker, "hr", &["type,id\nuser,ana\nuser,bo\n", reads]);
    let fewer = ["type,id\nuser,bo\n", reads];
    assert!(sync(broker, "hr", &fewer).contains("removed  user:ana"));
    let before = whole_store(broker);
    assert!(sync(broker, "hr", &fewer).contains("is left out"));
    assert_eq!(whole_store(broker), before);
    let slip = reads.replace("user:bo", "user:bob");
    assert!(
        exits(2, &mut import(broker, "--source hr --sync", &[fewer[0], &slip])).contains("unknown object `user:bob`")
    );
}

#[test]
fn a_shared_relation_does_not_keep_the_terms_of_a_source_that_has_dropped_it() {
    let deployment = start(Embedded);
    let (broker, header) = (deployment.writer(), "from,relation,to,valid_until\n");
    broker.write_graph(json!({"objects": [{"id": "user:ana"}]}));
    sync(broker, "a", &[&format!("{header}user:ana,reads,order:1,2020-01-01\n")]);
    sync(broker, "b", &[&format!("{header}user:ana,reads,order:1,\n")]);
    assert!(broker.allows("user:ana", "read", "order:1"));
    sync(broker, "b", &[header]);
    assert!(!broker.allows("user:ana", "read", "order:1"));
}

#[test]
fn an_operators_deactivation_outlasts_one_by_the_source() {
    let deployment = start(Embedded);
    let (broker, active) = (deployment.writer(), "type,id,active\nuser,ana,yes\n");
    broker.write_graph(json!({"objects": [{"id": "user:ana"}]}));
    sync(broker, "hr", &[active]);
    broker.write_graph(json!({"patch": [{"id": "user:ana", "attributes": {"active": false}}]}));
    for file in [&active.replace("yes", "no"), active, NOBODY, active] {
        sync(broker, "hr", &[file]);
        assert!(!is_let_in(broker, "ana"), "{file}");
    }
}

#[test]
fn scim_replaces_the_manager_of_an_object_that_it_takes_over() {
    let deployment = start(Embedded);
    let (broker, old) = (deployment.writer(), json!({"from": "user:jo", "relation": "reports_to", "to": "user:old"}));
    broker.write_graph(json!({"objects": [{"id": "user:jo"}, {"id": "user:old"}], "relations": [old]}));
    create(broker, "Users", json!({"userName": "Jo", "active": false, "manager": id_in(&user(broker, "new"))}));
    assert!(relations(broker, "reports_to") == ["user:jo user:new"] && !is_let_in(broker, "jo"));
}
