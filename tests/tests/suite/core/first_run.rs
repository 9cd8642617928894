//! What a newcomer runs first.

use std::process::Command;

use hallpass_tests::{Broker, Process, binary, eventually, example};

const DEFAULT_ADDRESS: &str = "127.0.0.1:7400";

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.env("no_proxy", "127.0.0.1").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_demo_shows_a_tickets_life_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let story =
        output(Command::new(binary()).arg("demo").env_clear().env("TMPDIR", folder.path()).current_dir(&folder));
    let lines = |part: &str| Vec::from_iter(story.lines().map(str::trim).filter(|line| line.contains(part)));
    let decisions =
        ["deny  retrieve sales_deal:1001", "allow retrieve sales_deal:1001", "deny  retrieve sales_deal:1001"];
    assert_eq!(lines(" retrieve sales_deal:1001"), decisions);
    assert_eq!(lines("allow edit"), ["allow edit customer:harbour"; 3]);
    assert_eq!(lines("from ticket DEAL-1").len(), 4);
    let at_gateway = lines("at the gateway").into_iter().map(|line| line.rsplit_once(": ").unwrap().1);
    assert_eq!(Vec::from_iter(at_gateway), ["200 OK", "401 Unauthorized", "403 Forbidden", "200 OK", "403 Forbidden"]);
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn the_readmes_curl_lines_print_what_their_comments_say() {
    let readme = std::fs::read_to_string(example("../README.md")).unwrap();
    let mut blocks = readme.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let script = blocks.find(|block| block.contains("curl ")).unwrap();
    assert!(script.contains(DEFAULT_ADDRESS));

    let clone = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(example(""), clone.path().join("examples")).unwrap();
    let broker = Broker::start_with(|command| {
        command.env_remove("HALLPASS_ADMIN_KEY").env_remove("HALLPASS_DATA_DIR").current_dir(&clone);
    });
    let script = script.replace(DEFAULT_ADDRESS, &format!("127.0.0.1:{}", broker.port));
    let printed = output(Command::new("bash").args(["-e", "-c", &script]).current_dir(&clone));

    let calls = Vec::from_iter(script.lines().filter(|line| line.starts_with("api ")));
    assert_eq!(printed.lines().count(), calls.len(), "{printed}");
    assert!(printed.contains(r#"{"decision":true}"#), "{printed}");
    for (call, answer) in calls.into_iter().zip(printed.lines()) {
        assert!(!answer.contains("about:blank"), "{call} was refused: {answer}");
        call.split_once("# ").iter().for_each(|(_, promised)| assert_eq!(answer, *promised));
    }
}

/// The port may belong to someone else, so this only reads the log. A refusal to start names the address too.
#[test]
fn serve_listens_on_loopback_by_default() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(binary());
    let server = Process::spawn(command.arg("serve").env_clear().current_dir(&folder), &folder.path().join("log"));
    eventually("the server names its address", || server.log().contains(":7400"));
    assert!(server.log().contains(DEFAULT_ADDRESS), "{}", server.log());
}
