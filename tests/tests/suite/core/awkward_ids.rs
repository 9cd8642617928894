//! Ids are any text, compared exactly.

use hallpass_tests::{StoreKind, encoded, on_both_stores};
use serde_json::json;

use super::sales::{self, act, assign, column, ticket, tuples_in_redis, write_graph};

on_both_stores!(each_id_names_its_own_ticket_user_and_object);

/// Several would collide if they were decoded twice, folded or normalised.
fn ids() -> Vec<String> {
    let short = [
        "a",
        "A",
        "a ",
        "a/b",
        "a%2Fb",
        "a%252Fb",
        "100%",
        "a+b",
        "a b",
        "a:b",
        "a?b#c&d=e",
        "../a",
        "a/complete",
        "é",
        "e\u{301}",
        "票🎫",
        "{other}",
        "}{",
        "*",
    ];
    let longest = ["x".repeat(512), "🎫".repeat(128), "\"\\".repeat(256)];
    short.into_iter().map(str::to_owned).chain(longest).collect()
}

fn each_id_names_its_own_ticket_user_and_object(store: StoreKind) {
    let mut deployment = sales::start(store);
    let (mut ids, names) = (ids(), |id: &str| (format!("user:{id}"), format!("sales_deal:{id}")));
    for id in &ids {
        let (user, deal) = names(id);
        write_graph(deployment.writer(), json!({"objects": [{"id": user}, {"id": deal}]}));
        assert_eq!(assign(deployment.writer(), id, &deal, &user)["id"], *id);
    }
    deployment.crash();

    let (writer, reader) = (deployment.writer(), deployment.reader());
    for id in &ids {
        let (user, deal) = names(id);
        let reached = ids.iter().filter(|other| reader.allows(&user, "retrieve", &names(other).1));
        assert_eq!(Vec::from_iter(reached), [id]);
        if store == StoreKind::Redis {
            assert_eq!(tuples_in_redis(&deployment, id).as_ref(), Some(&ticket(reader, id)["tuples"]));
        }
        let (token, line) = (writer.token(id), format!("GET /deals/{}", encoded(id)));
        assert!(token.len() < 2_000, "{} bytes for {id}", token.len());
        // Back ends disagree about an encoded slash or backslash in a path.
        assert_eq!(reader.gateway(&token, &line).status, if id.contains(['/', '\\']) { 403 } else { 200 }, "{id}");

        act(writer, id, "complete", json!({"by": user})).ok();
        assert_eq!(reader.gateway(&token, &line).status, 401, "{id}");
        for filter in [format!("assignee={}", encoded(&user)), format!("object={}", encoded(&deal))] {
            assert_eq!(column(&reader.list(&format!("/v1/tickets?{filter}")), "id"), [id]);
        }
    }
    ids.sort();
    assert_eq!(column(&reader.list("/v1/tickets?limit=1"), "id"), ids);
}
