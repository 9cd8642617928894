//! `examples/helpdesk/run` itself.

use std::net::{TcpListener, TcpStream};
use std::path::Path;

use hallpass_tests::{Reply, example};
use serde_json::json;

use super::desk::{Desk, Ports};

#[test]
fn it_gives_the_app_a_narrow_key_and_leaves_nothing_behind() {
    let mut desk = Desk::start();
    let keys = Reply::to(desk.admin("GET /v1/keys")).ok();
    let key = keys["items"].as_array().unwrap().iter().find(|key| key["name"] == "helpdesk").unwrap();
    let mut scopes = key["scopes"].as_array().unwrap().clone();
    scopes.sort_by_key(ToString::to_string);
    assert_eq!(scopes, [json!("decide"), json!("tickets")]);

    let Ports { site, app, provider, broker } = desk.ports;
    let listening = |host| [site, app, provider, broker].map(|port| TcpStream::connect((host, port)).is_ok());
    // A server that listens on every address would answer on the second too.
    assert_eq!((listening("127.0.0.1"), listening("127.0.0.2")), ([true; 4], [false; 4]));
    assert!(desk.stop().success());
    assert_eq!(listening("127.0.0.1"), [false; 4]);
    assert!(!Path::new(&desk.printed("Logs:")).exists());
}

#[test]
fn it_refuses_a_port_that_is_in_use() {
    let ports = Ports::free();
    let _other = TcpListener::bind(("127.0.0.1", ports.broker)).unwrap();
    let output = ports.command().output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains(&format!("Port {} is in use", ports.broker)));
}

#[test]
fn it_installs_the_packages_that_are_tested() {
    let read = |path| std::fs::read_to_string(example(path)).unwrap();
    let tested = read("../tests/requirements.txt");
    for pin in read("helpdesk/requirements.txt").lines() {
        assert!(tested.lines().any(|line| line == pin), "tests/requirements.txt lacks {pin}");
    }
}
