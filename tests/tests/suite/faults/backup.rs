//! A backup is one consistent state, and carries everything from store to store.

use std::sync::atomic::{AtomicBool, Ordering};

use hallpass_tests::{Broker, Redis, StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::rig::backup_file::{BackupFile, upload};
use super::rig::proxy::{Fate, Proxy};
use super::rig::{exits_with, hallpass, heavy, sales};

on_both_stores!(an_export_under_writes_is_one_state);

fn an_export_under_writes_is_one_state(store: StoreKind) {
    let (_turn, deployment, copy) = (heavy(), sales::deployment(store), Broker::start(&[]));
    let writer = deployment.writer();
    sales::change(writer, "POST /v1/graph", sales::customers("filler", 3_000, 1));
    // Each write stamps customers all over the table's pages, and a ticket is closed between two of them.
    let stamp = |version: usize| {
        let stamped = |n| json!({"id": format!("customer:filler-{}", n * 150), "attributes": {"version": version}});
        sales::change(writer, "POST /v1/graph", json!({"objects": (0..20).map(stamped).collect::<Vec<_>>()}));
        sales::grant(writer, &version.to_string());
        sales::close(writer, &version.to_string());
    };
    stamp(0);
    let backups: Vec<_> = std::thread::scope(|scope| {
        let exports = scope.spawn(|| {
            let overlaps_a_write = |backup: &BackupFile| {
                backup.0.windows(2).any(|lines| lines[0].starts_with(r#"{"changes""#) && lines[1].starts_with('['))
            };
            (0..200).map(|_| BackupFile::export(deployment.reader())).filter(overlaps_a_write).take(3).collect()
        });
        (1..).take_while(|_| !exports.is_finished()).for_each(stamp);
        exports.join().unwrap()
    });
    assert_eq!(backups.len(), 3);
    for backup in backups {
        upload(&copy, backup.text()).ok();
        let customers = copy.list("/v1/objects?type=customer");
        let versions: Vec<_> = customers.iter().filter_map(|it| it["attributes"]["version"].as_u64()).collect();
        assert_eq!((customers.len(), &versions), (3_002, &vec![versions[0]; 20]));
        let count = |kind: &str| backup.events().iter().filter(|event| event["kind"] == kind).count();
        assert_eq!(count("graph_changed") as u64, versions[0] + 3);
        assert_eq!(copy.list("/v1/tickets?state=completed").len(), count("completed"));
        assert_eq!(copy.list("/v1/tickets?state=assigned").len(), count("assigned") - count("completed"));
    }
}

fn contents(broker: &Broker) -> Vec<Value> {
    let lists =
        ["objects", "objects/sales_deal:1001/relations", "tickets", "tickets?state=completed&assignee=user:maya"];
    let keys = broker.list("/v1/keys").into_iter().filter(|key| key["id"] != "first");
    let keys = keys.map(|key| crate::enforce::jwt::changed(&key, json!({"last_used_at": null})));
    lists
        .iter()
        .map(|list| broker.get(&format!("/v1/{list}")).ok())
        .chain([broker.get("/v1/policy").ok()])
        .chain(keys)
        .collect()
}

#[test]
fn a_deployment_moves_from_embedded_to_redis_and_back() {
    let (redis, folder) = (Redis::start(&[]), tempfile::tempdir().unwrap());
    let (issuer, file) = (["--public-url", "https://hallpass.test"], folder.path().join("backup.jsonl"));
    let origin = Broker::start(&issuer);
    sales::load(&origin);
    let [live_token, dead_token] = ["live", "closed"].map(|id| {
        sales::grant(&origin, id);
        origin.token(id)
    });
    sales::close(&origin, "closed");
    let [key, revoked_key] =
        [(); 2].map(|()| sales::change(&origin, "POST /v1/keys", json!({"name": "k", "scopes": ["audit"]})));
    sales::change(&origin, &format!("DELETE /v1/keys/{}", revoked_key["id"].as_str().unwrap()), json!({}));
    let (expected, events) = (contents(&origin), BackupFile::export(&origin).events());
    let check = |broker: &Broker| {
        assert_eq!(contents(broker), expected);
        assert_eq!([&live_token, &dead_token].map(|token| broker.gateway(token, "GET /deals/1001").status), [200, 401]);
        let read_with =
            |key: &Value| broker.anonymous("GET /v1/policy").bearer_auth(key["key"].as_str().unwrap()).send();
        assert_eq!([&key, &revoked_key].map(|key| read_with(key).unwrap().status().as_u16()), [200, 401]);
        broker.call("POST /v1/tickets/closed/cancel", json!({})).refused(409, "ticket_closed");
        assert_eq!(broker.list("/v1/audit?ticket=closed").len(), 3);
        exits_with(0, &mut broker.cli(&["audit", "verify"]));
        let trail = BackupFile::export(broker).events();
        assert_eq!(trail[..events.len()], events);
        assert_eq!(trail[events.len() + 1]["kind"], "restored");
    };

    exits_with(0, origin.cli(&["export"]).arg(&file));
    exits_with(0, hallpass(&["restore", "--keep-tickets", "--offline", "--redis", &redis.url()]).arg(&file));
    let on_redis = Broker::start(&[&issuer[..], &["--redis", &redis.url()]].concat());
    check(&on_redis);
    assert!(redis.run::<bool>(&["EXISTS", "hallpass:{default}:tuples:live"]));

    exits_with(0, on_redis.cli(&["export"]).arg(&file));
    let back = Broker::start(&issuer);
    exits_with(0, back.cli(&["restore", "--keep-tickets"]).arg(&file));
    check(&back);
    sales::close(&back, "live");
    assert_eq!(back.gateway(&live_token, "GET /deals/1001").status, 401);
}

#[test]
fn an_export_fails_visibly_if_redis_is_emptied_under_it() {
    let redis = Redis::start(&[]);
    let (client, is_emptied) = (redis::Client::open(redis.url()).unwrap(), AtomicBool::new(false));
    let has_scanned_all = AtomicBool::new(false);
    // Empties Redis after the export's last read of the log, when only the audit trail is left to read.
    let proxy = Proxy::start(&redis, move |command, answer| {
        has_scanned_all.fetch_or(command.contains(":archive\r\n$1\r\n0\r\n"), Ordering::Relaxed);
        if has_scanned_all.load(Ordering::Relaxed)
            && command.contains("log-sizes")
            && !is_emptied.swap(true, Ordering::Relaxed)
        {
            redis::cmd("FLUSHALL").exec(&mut client.get_connection().unwrap()).unwrap();
        }
        Fate::Deliver(answer)
    });
    let broker = Broker::start(&["--redis", &proxy.url()]);
    sales::load(&broker);
    let download = broker.request("GET /v1/export").send().and_then(|answer| answer.text());
    assert!(download.is_err(), "{download:?}");
}
