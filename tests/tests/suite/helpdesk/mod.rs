//! The example app in `examples/helpdesk`, and the published adapter that it lists with.

mod adapter;
mod command;
mod desk;
mod failures;
mod in_chromium;
mod requests;

use std::path::Path;
use std::process::Command;

fn python() -> String {
    std::env::var("HALLPASS_TEST_PYTHON").unwrap()
}

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[track_caller]
fn sqlite(database: &Path, statements: &str) -> String {
    output_of(Command::new("sqlite3").args(["-cmd", ".timeout 60000"]).arg(database).arg(statements))
}
