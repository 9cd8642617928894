//! What people set for themselves outlives every import.

use hallpass_tests::{Deployment, Reply, StoreKind};
use jsonwebtoken::Algorithm::ES256;
use serde_json::{Value, json};

use super::{exits, filled, import};
use crate::enforce::provider::Provider;

#[test]
fn an_import_replaces_only_the_absences_that_are_not_a_persons_own() {
    for flags in ["", "--sync", "--source hr --sync"] {
        let provider = Provider::in_file(ES256);
        let deployment = filled(Deployment::start_with(StoreKind::Embedded, |it| _ = it.args(provider.flags(&[]))));
        let (broker, login) = (deployment.writer(), provider.login("ana"));
        let me = |line: &str, body: Value| Reply::to(broker.anonymous(line).bearer_auth(&login).json(&body)).ok();
        let from = |year: u16| json!({"from": format!("{year}-01-01T00:00:00Z"), "until": null});
        let load = |attributes: Value| {
            exits(0, &mut import(broker, flags, &[&json!({"id": "user:ana", "attributes": attributes}).to_string()]));
            let mut presence = me("GET /v1/me", json!({}));
            json!([presence["available"].take(), presence["absent"].take()])
        };
        load(json!({"absent": [from(2080)]}));
        me("PUT /v1/me", json!({"available": false, "absent": [from(2080), from(2090)]}));
        assert_eq!(load(json!({"available": true, "absent": [from(2070)]})), json!([false, [from(2070), from(2090)]]));
        assert_eq!(load(json!({"name": "Ana"})), json!([false, [from(2090)]]), "{flags}");
        me("PUT /v1/me", json!({"available": true, "absent": []}));
        assert_eq!(load(json!({"available": false})), json!([false, []]));
        assert_eq!(load(json!({})), json!([true, []]), "{flags}");
    }
}
