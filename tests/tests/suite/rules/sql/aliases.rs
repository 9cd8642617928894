//! The other names of a role view's columns.

use hallpass_tests::StoreKind;
use serde_json::json;

use crate::rules::asking::{Asking, column};
use crate::rules::database::{Database, on_each_database};

on_each_database!(columns_have_their_other_names_in_any_letter_case);

fn columns_have_their_other_names_in_any_letter_case(database: &Database, store: StoreKind) {
    database.run("CREATE TABLE line (boss integer, report integer); INSERT INTO line VALUES (1, 2);");
    let deployment = database.deploy(store);
    let broker = deployment.writer();
    for [user, object, role] in [
        ["UserId", "SubjectId", "RoleName"],
        ["userid", "\"SUBJECTID\"", "\"RoleName\""],
        ["user_id", "subjectid", "role"],
    ] {
        let query = format!("Select L.Boss as {user}, L.Report as {object}, 'Boss' as {role} from line L");
        let grants = json!([{"type": "user", "operations": ["read"]}]);
        let policy = json!({
            "version": 1,
            "types": {"user": {"operations": ["read"]}},
            "databases": {"hr": {"url": {"env": "HR_DATABASE_URL"}, "timeout": "30s"}},
            "role_views": {"lines": {"database": "hr", "subject": "user", "object": "user", "query": query}},
            "roles": {"Boss": {"held_by": [{"sql": "lines"}]}, "Peer": {"held_by": [{"sql": "lines"}], "grants": grants}},
        });
        broker.call("PUT /v1/policy", policy).ok();
        broker.write_graph(json!({"objects": [{"id": "user:1"}, {"id": "user:2"}]}));
        assert_eq!(column(&broker.menu("user:1", "user:2", json!({}))["roles"], "role"), ["Boss"], "{query}");
        assert!(!broker.allows("user:1", "read", "user:2"), "{query}");
    }
}
