//! A full disk, in the form of a limit on the size of a broker's files.

use std::process::Command;

use hallpass_tests::{Broker, binary};

/// A broker whose writes fail at the limit. By default the system would kill it there.
pub(crate) fn start_broker() -> Broker {
    Broker::start_with(|command| {
        let mut shell = Command::new("sh");
        shell.args(["-c", r#"trap "" XFSZ; exec "$0" serve"#]).arg(binary());
        shell.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
        *command = shell;
    })
}

pub(crate) fn store_size(broker: &Broker) -> u64 {
    broker.folder.path().join("data/hallpass.redb").metadata().unwrap().len()
}

/// `bytes` is a number or `unlimited`.
pub(crate) fn limit_files(broker: &Broker, bytes: impl std::fmt::Display) {
    let flags = [format!("--pid={}", broker.process.id()), format!("--fsize={bytes}:")];
    assert!(Command::new("prlimit").args(flags).status().unwrap().success());
}
