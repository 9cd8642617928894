//! The embedded store under a crash, a full disk and a second process.

use std::collections::BTreeSet;
use std::sync::Mutex;

use hallpass_tests::{Broker, Reply, StoreKind, eventually};
use serde_json::json;

use super::rig::backup_file::BackupFile;
use super::rig::{assert_has, disk, exits_with, heavy, offline, sales};

const BATCH: usize = 20;

/// The graph writes of `BATCH` customers that the broker has, each of which must be whole and in the audit trail.
fn stored_batches(broker: &Broker) -> BTreeSet<String> {
    let objects = broker.list("/v1/objects?type=customer");
    let batches = objects.iter().filter_map(|object| object["id"].as_str()?.strip_prefix("customer:")?.split_once('-'));
    let batches: Vec<_> = batches.map(|(batch, _)| batch.to_owned()).collect();
    let distinct = BTreeSet::from_iter(batches.clone());
    assert_eq!(batches.len(), distinct.len() * BATCH);
    let events = BackupFile::export(broker).events();
    assert_eq!(events.iter().filter(|event| event["kind"] == "graph_changed").count(), distinct.len() + 1);
    distinct
}

#[test]
fn a_kill_in_mid_write_loses_nothing_acknowledged_and_leaves_nothing_half_done() {
    let (_turn, mut broker, acknowledged) = (heavy(), Broker::start(&[]), Mutex::new(BTreeSet::new()));
    sales::load(&broker);
    for round in 0..6 {
        sales::grant(&broker, &round.to_string());
        std::thread::scope(|scope| {
            for writer in 0..3 {
                let (broker, acknowledged) = (&broker, &acknowledged);
                scope.spawn(move || {
                    for name in (0..).map(|write| format!("{round}.{writer}.{write}")) {
                        let request = broker.request("POST /v1/graph").json(&sales::customers(&name, BATCH, 200));
                        let Ok(reply) = Reply::try_to(request) else { return };
                        reply.ok();
                        acknowledged.lock().unwrap().insert(name);
                    }
                });
            }
            let goal = acknowledged.lock().unwrap().len() + 5;
            eventually("writes are flowing", || acknowledged.lock().unwrap().len() >= goal);
            sales::close(&broker, &round.to_string());
            broker.process.signal("KILL");
        });
        broker.restart();
        assert!(!sales::is_granted(&broker));
        assert!(stored_batches(&broker).is_superset(&acknowledged.lock().unwrap()));
    }
}

#[test]
fn a_full_disk_refuses_writes_and_service_resumes_with_room() {
    let mut broker = disk::start_broker();
    sales::load(&broker);
    sales::grant(&broker, "t");
    disk::limit_files(&broker, disk::store_size(&broker));
    let write = |name: &String| broker.call("POST /v1/graph", sales::customers(name, BATCH, 5_000));
    let acknowledged: BTreeSet<_> =
        (0..500).map(|n| n.to_string()).take_while(|name| write(name).status == 200).collect();
    assert!(acknowledged.len() < 500);

    disk::limit_files(&broker, 0);
    broker.call("POST /v1/tickets/t/complete", json!({})).refused(503, "store_unavailable");
    broker.get("/healthz").ok();

    disk::limit_files(&broker, "unlimited");
    sales::close(&broker, "t");
    assert!(!sales::is_granted(&broker));
    assert_eq!(stored_batches(&broker), acknowledged);
    broker.restart();
    assert!(!sales::is_granted(&broker));
    assert_eq!(stored_batches(&broker), acknowledged);
}

#[test]
fn a_second_process_on_the_directory_is_refused() {
    let deployment = sales::deployment(StoreKind::Embedded);
    let backup = BackupFile::export(deployment.writer()).save();
    sales::grant(deployment.writer(), "t");
    for arguments in
        [&["serve"][..], &["doctor"], &["restore", "--offline", "--replace", backup.path().to_str().unwrap()]]
    {
        assert_has(&exits_with(2, &mut offline(&deployment, arguments)), "in use by another process");
    }
    assert!(sales::is_granted(deployment.reader()));
    sales::close(deployment.writer(), "t");
}
