//! A ticket over very many objects.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::sales::{self, DEAL, MAYA, assign, column, deal_tuples, relation, tuples_in_redis, write_graph};

on_both_stores!(one_tuple_covers_100_000_descendants);

fn one_tuple_covers_100_000_descendants(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let products = Vec::from_iter((0..100_000).map(|number| format!("product:{number:06}")));
    for batch in products.chunks(5_000) {
        let objects = Vec::from_iter(batch.iter().map(|id| json!({"id": id})));
        let relations = Vec::from_iter(batch.iter().map(|id| relation(id, "parent", "org_unit:north")));
        write_graph(writer, json!({"objects": objects, "relations": relations}));
    }
    assert_eq!(assign(writer, "T", DEAL, MAYA)["tuples"], deal_tuples());
    if store == StoreKind::Redis {
        assert_eq!(tuples_in_redis(&deployment, "T"), Some(deal_tuples()));
    }
    let token = writer.token("T");
    assert!(token.len() < 2_000);
    assert_eq!(reader.gateway(&token, "GET /products/099999").status, 200);

    let map = reader.list("/v1/tickets/T/dependency-map?limit=10000");
    let others = ["product:crane", "product:winch", DEAL];
    let expected = ["customer:harbour"].into_iter().chain(products.iter().map(String::as_str)).chain(others);
    assert_eq!(map.len(), 100_004);
    assert_eq!(column(&map, "object").into_iter().zip(expected).find(|(found, expected)| found != expected), None);
}
