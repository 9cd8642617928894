//! Setting one's own absence and deputies, with one's own login.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{ADMIN_KEY, Deployment, Reply, on_both_stores};
use jsonwebtoken::Algorithm::ES256;
use serde_json::{Value, json};

use super::insurer::{CAR_MANAGER, Insurer};
use crate::enforce::provider::Provider;

fn start(store: StoreKind) -> (Insurer, Provider) {
    let provider = Provider::in_file(ES256);
    let deployment = Deployment::start_with(store, |command| _ = command.args(provider.flags(&[])));
    (Insurer(deployment.with_example("insurance")), provider)
}

fn put(insurer: &Insurer, token: &str, body: Value) -> Reply {
    Reply::to(insurer.0.writer().anonymous("PUT /v1/me").bearer_auth(token).json(&body))
}

fn people_set_their_absence_and_deputies(store: StoreKind) {
    let (insurer, provider) = start(store);
    let amara = provider.login("amara");
    put(&insurer, &amara, json!({"absent": [{"from": "2026-05-01T00:00:00Z", "until": "2026-07-01T00:00:00Z"}]})).ok();
    assert_eq!(insurer.who(CAR_MANAGER), "bruno");
    put(&insurer, &amara, json!({"deputies": [{"subject": "user:farid"}]})).ok();
    assert_eq!(insurer.who_with(CAR_MANAGER, json!({"context": {"damage": 1}})), "chiara farid");
    put(&insurer, &amara, json!({"absent": []})).ok();
    assert_eq!(insurer.who(&format!("{CAR_MANAGER}.HiringYear == 2012")), "amara");
    put(&insurer, &amara, json!({"available": false, "deputies": []})).ok();
    assert_eq!(insurer.who(CAR_MANAGER), "dmitri");
}

on_both_stores!(people_set_their_absence_and_deputies);

#[test]
fn sending_back_what_was_read_changes_nothing() {
    let (insurer, provider) = start(Embedded);
    insurer.set("user:amara", json!({"absent": [{"from": "2026-05-01"}]}));
    insurer.link("user:amara deputy position:controlling.manager");
    let amara = provider.login("amara");
    let read = Reply::to(insurer.0.reader().anonymous("GET /v1/me").bearer_auth(&amara)).ok();
    assert_eq!(read["absent"], json!([{"from": "2026-05-01T00:00:00Z", "until": null}]));
    assert_eq!(put(&insurer, &amara, read.clone()).ok(), read);
    assert_eq!(insurer.who(CAR_MANAGER), "bruno ines");
}

#[test]
fn only_what_the_policy_allows_can_be_set() {
    let (insurer, provider) = start(Embedded);
    let (amara, away) = (provider.login("amara"), || json!({"available": false}));
    for deputy in ["user:greta", "user:amara", "user:chiara", "user:nobody", "position:home.manager"] {
        put(&insurer, &amara, json!({"available": false, "deputies": [{"subject": deputy}]}))
            .refused(403, "not_eligible");
    }
    for absence in [json!({}), json!({"from": "2026-05-01T00:00:00Z", "until": "2026-05-01T00:00:00Z"})] {
        assert_eq!(put(&insurer, &amara, json!({"absent": [absence]})).body["code"], "invalid_request");
    }
    assert_eq!(put(&insurer, &amara, json!({"ReadFinancialReport": true})).body["code"], "invalid_request");
    insurer.ticket("C-1", json!({"assignee": "user:amara"})).ok();
    for token in [ADMIN_KEY, &insurer.0.writer().token("C-1")] {
        assert_eq!(put(&insurer, token, away()).status, 401);
    }
    insurer.set("user:greta", json!({"active": false}));
    for name in ["greta", "nobody"] {
        put(&insurer, &provider.login(name), away()).refused(403, "not_allowed");
    }
    insurer.amend_policy(&[("absence: true", "absence: false"), ("deputies: true", "deputies: false")]);
    for change in [away(), json!({"absent": []}), json!({"deputies": []})] {
        put(&insurer, &amara, change).refused(403, "not_allowed");
    }
    assert_eq!(insurer.who(CAR_MANAGER), "amara");
}
