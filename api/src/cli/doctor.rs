//! `hallpass doctor`.

use std::io::Write;
use std::process::ExitCode;

use reqwest::Method;

use hallpass_broker::Census;

use super::client::Connection;
use super::serve::{StoreOptions, runtime};
use super::{Failure, output};

pub(super) fn run(store: StoreOptions) -> Result<ExitCode, Failure> {
    let (settings, mut out) = (store.settings(), std::io::stdout());
    if settings.redis.is_none() && !settings.data_dir.is_dir() {
        return Err(format!("there is no store in {}; give --data-dir or --redis", settings.data_dir.display()).into());
    }
    let (Census { objects, relations, live_tickets, audit_events, .. }, warnings) =
        runtime()?.block_on(settings.examine())?;
    warnings.iter().try_for_each(|warning| writeln!(out, "warning: {warning}"))?;
    writeln!(
        out,
        "The store is usable: {objects} objects, {relations} relations, {live_tickets} live tickets, {audit_events} audit events."
    )?;
    Ok(ExitCode::SUCCESS)
}

/// For health checks in images that have no `curl`. Docker reserves the exit code 2.
pub(super) fn ready(connection: &Connection) -> ExitCode {
    let client = connection.open_with(String::new());
    match client.and_then(|client| client.send(client.anonymous(Method::GET, "/readyz"))) {
        Ok(_) => ExitCode::SUCCESS,
        Err(cause) => {
            eprintln!("not ready: {}", output::harmless(&cause.to_string()));
            ExitCode::FAILURE
        }
    }
}
