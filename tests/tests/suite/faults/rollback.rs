//! Redis no longer has the history that a broker followed.

use hallpass_tests::{Broker, Deployment, Redis, StoreKind, eventually};

use super::rig::{assert_has, insist, sales};

#[test]
fn redis_emptied() {
    let deployment = sales::deployment(StoreKind::Redis);
    sales::grant(deployment.writer(), "t");
    let token = deployment.writer().token("t");
    assert!(sales::is_granted(deployment.reader()));
    deployment.redis.as_ref().unwrap().run::<()>(&["FLUSHALL"]);
    assert!(!deployment.brokers.iter().any(sales::is_granted));

    sales::load(deployment.writer());
    sales::grant(deployment.writer(), "t");
    assert!(sales::is_granted(deployment.reader()));
    assert_eq!(deployment.reader().gateway(&token, "GET /deals/1001").status, 401);
    eventually("new tokens are accepted", || {
        deployment.reader().gateway(&deployment.writer().token("t"), "GET /deals/1001").status == 200
    });
}

/// The stopped broker comes back to a log that is shorter than its own, as long, or longer.
#[test]
fn redis_restored_from_an_older_copy() {
    for later_writes in 0..3 {
        let redis = Redis::start(&["--appendonly", "no"]);
        let brokers = [(); 2].map(|()| Broker::start(&["--redis", &redis.url()])).into();
        let mut deployment = Deployment { brokers, redis: Some(redis) };
        sales::load(deployment.writer());
        deployment.redis.as_ref().unwrap().run::<()>(&["SAVE"]);
        sales::grant(deployment.writer(), "t");
        assert!(sales::is_granted(deployment.reader()));

        deployment.reader().process.signal("STOP");
        deployment.redis.as_mut().unwrap().restart();
        for write in 0..later_writes {
            sales::change(deployment.writer(), "POST /v1/graph", sales::customers(&write.to_string(), 1, 1));
        }
        deployment.reader().process.signal("CONT");
        assert!(!deployment.brokers.iter().any(sales::is_granted), "after {later_writes} writes");
        insist(|| deployment.reader().request("GET /v1/tickets/t")).refused(404, "unknown_ticket");
    }
}

#[test]
fn the_log_trimmed_past_a_stopped_broker() {
    let deployment = Deployment::start_with(StoreKind::Redis, |command| _ = command.args(["--log-retention", "1s"]));
    let (writer, reader, redis) = (deployment.writer(), deployment.reader(), deployment.redis.as_ref().unwrap());
    sales::load(writer);
    sales::grant(writer, "t");
    assert!(sales::is_granted(reader));

    reader.process.signal("STOP");
    sales::close(writer, "t");
    sales::change(writer, "POST /v1/graph", sales::customers("later", 1, 1));
    eventually("the close has left the log", || redis.run::<u64>(&["XLEN", "hallpass:{default}:log"]) == 1);
    reader.process.signal("CONT");
    assert!(!sales::is_granted(reader));
    reader.get("/v1/objects/customer:later-0").ok();
    assert_has(&reader.process.log(), "reloading");
}
