//! What is in the store after a crash, and who may open it.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use hallpass_tests::{Deployment, Process, Reply, StoreKind, binary, eventually, on_both_stores};
use serde_json::json;

use super::sales::{self, DEAL, MAYA, OMAR, act, assign, readers, ticket};

on_both_stores!(
    grants_and_revocations_survive_a_kill,
    a_kill_amid_writes_loses_none_that_was_acknowledged,
    a_newer_format_is_refused
);

fn grants_and_revocations_survive_a_kill(store: StoreKind) {
    let mut deployment = sales::start(store);
    let writer = deployment.writer();
    let live = assign(writer, "live", DEAL, MAYA);
    assign(writer, "done", DEAL, OMAR);
    let tokens = ["live", "done"].map(|id| writer.token(id));
    let done = act(writer, "done", "complete", json!({})).ok();
    deployment.brokers.iter_mut().for_each(|broker| broker.process.kill());
    if let Some(redis) = &mut deployment.redis {
        redis.restart();
    }
    deployment.crash();

    let reader = deployment.reader();
    assert_eq!(["live", "done"].map(|id| ticket(reader, id)), [live, done]);
    assert_eq!(readers(reader), [MAYA]);
    assert_eq!(tokens.map(|token| reader.gateway(&token, "GET /deals/1001").status), [200, 401]);
}

fn a_kill_amid_writes_loses_none_that_was_acknowledged(store: StoreKind) {
    let mut deployment = sales::start(store);
    let (writer, count) = (deployment.writer(), AtomicUsize::new(0));
    let write_until_killed = || {
        let body = json!({"action": "evaluate_deal", "object": DEAL, "assignee": MAYA});
        let write =
            || writer.request(&format!("PUT /v1/tickets/{}", count.fetch_add(1, Ordering::Relaxed))).json(&body);
        Vec::from_iter(std::iter::from_fn(|| Reply::try_to(write()).ok().map(Reply::ok)))
    };
    let acknowledged = std::thread::scope(|scope| {
        let clients = [(); 4].map(|()| scope.spawn(write_until_killed));
        eventually("writes are under way", || count.load(Ordering::Relaxed) > 60);
        writer.process.signal("KILL");
        clients.map(|client| client.join().unwrap()).concat()
    });
    deployment.crash();
    for written in acknowledged {
        assert_eq!(ticket(deployment.reader(), written["id"].as_str().unwrap()), written);
    }
}

fn a_newer_format_is_refused(store: StoreKind) {
    let mut deployment = Deployment::start(store);
    deployment.brokers.iter_mut().for_each(|broker| broker.process.kill());
    let folder = deployment.writer().folder.path();
    let mut command = Command::new(binary());
    command.args(["serve", "--listen", "127.0.0.1:0", "--data-dir"]).arg(folder.join("data"));
    if let Some(redis) = &deployment.redis {
        redis.run::<()>(&["HSET", "hallpass:{default}:meta", "format", "999"]);
        command.args(["--redis", &redis.url()]);
    } else {
        let mut files = std::fs::read_dir(folder.join("data")).unwrap().map(|entry| entry.unwrap().path());
        let database =
            redb::Database::open(files.find(|path| path.extension() == Some("redb".as_ref())).unwrap()).unwrap();
        let transaction = database.begin_write().unwrap();
        transaction.open_table(redb::TableDefinition::<(), u32>::new("format")).unwrap().insert((), 999).unwrap();
        transaction.commit().unwrap();
    }
    let mut server = Process::spawn(&mut command, &folder.join("refusal.log"));
    assert!(!server.wait_for_exit().success());
    assert!(["has format 999", "upgrade Hallpass"].iter().all(|part| server.log().contains(part)), "{}", server.log());
}
