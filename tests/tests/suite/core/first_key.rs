//! The key that a deployment starts with.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use hallpass_tests::{Broker, Redis, Reply, StoreKind, on_both_stores};
use serde_json::json;
use tempfile::TempDir;

on_both_stores!(
    it_is_generated_for_the_owner_alone,
    a_new_one_replaces_it,
    a_restart_does_not_revive_it,
    a_replacement_in_between_does_not_revive_it
);

const OLD: &str = "the-old-key-of-this-test";
const NEW: &str = "the-new-key-of-this-test";

/// A store that outlives its brokers.
struct Installation {
    folder: TempDir,
    redis: Option<Redis>,
}

impl Installation {
    fn new(store: StoreKind) -> Self {
        Self { folder: tempfile::tempdir().unwrap(), redis: (store == StoreKind::Redis).then(|| Redis::start(&[])) }
    }

    fn serve(&self, key: Option<&str>) -> Broker {
        Broker::start_with(|command| {
            command.env_remove("HALLPASS_ADMIN_KEY").envs(key.map(|key| ("HALLPASS_ADMIN_KEY", key)));
            command.env("HALLPASS_DATA_DIR", self.folder.path().join("data"));
            command.envs(self.redis.iter().map(|redis| ("HALLPASS_REDIS", redis.url())));
        })
    }
}

fn status(broker: &Broker, key: &str) -> u16 {
    Reply::to(broker.anonymous("GET /v1/keys").bearer_auth(key)).status
}

fn revoke(broker: &Broker, key: &str) {
    Reply::to(broker.anonymous("DELETE /v1/keys/first").bearer_auth(key).json(&json!({}))).ok();
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o777
}

fn it_is_generated_for_the_owner_alone(store: StoreKind) {
    let installation = Installation::new(store);
    let mut broker = installation.serve(None);
    let file = installation.folder.path().join("data/admin.key");
    assert_eq!([mode(&file), mode(file.parent().unwrap())], [0o600, 0o700]);
    let key = std::fs::read_to_string(&file).unwrap().trim().to_owned();
    broker.restart();
    assert_eq!(status(&broker, &key), 200);
    assert!(!broker.process.log().contains(&key));
    drop(broker);

    drop(installation.serve(Some(NEW)));
    let broker = installation.serve(None);
    assert_eq!([&key, NEW].map(|key| status(&broker, key)), [401, 200], "the file does not undo a replacement");
}

fn a_new_one_replaces_it(store: StoreKind) {
    let installation = Installation::new(store);
    assert_eq!(status(&installation.serve(Some(OLD)), OLD), 200);
    let broker = installation.serve(Some(NEW));
    assert_eq!([OLD, NEW].map(|key| status(&broker, key)), [401, 200]);
}

fn a_restart_does_not_revive_it(store: StoreKind) {
    let installation = Installation::new(store);
    revoke(&installation.serve(Some(OLD)), OLD);
    assert_eq!(status(&installation.serve(Some(OLD)), OLD), 401);
}

/// As when a deployment is rolled back, or one broker still has the old setting.
fn a_replacement_in_between_does_not_revive_it(store: StoreKind) {
    let installation = Installation::new(store);
    revoke(&installation.serve(Some(OLD)), OLD);
    assert_eq!(status(&installation.serve(Some(NEW)), NEW), 200);
    let broker = installation.serve(Some(OLD));
    assert_eq!([OLD, NEW].map(|key| status(&broker, key)), [401, 200]);
}
