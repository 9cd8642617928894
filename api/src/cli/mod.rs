//! The command line.

mod audit;
mod backup;
mod cleanup;
mod client;
mod demo;
mod doctor;
mod output;
mod policy;
mod process;
mod questions;
mod serve;
mod times;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A permission broker that grants what a ticket needs, for as long as it is held.
#[derive(Parser)]
#[command(name = "hallpass", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the broker
    Serve(Box<serve::Options>),
    /// Take a ticket through its life on a throwaway server
    Demo,
    /// Find people by description
    Query(questions::Query),
    /// Check and import processes
    #[command(subcommand)]
    Process(process::Command),
    /// Try out webhooks
    #[command(subcommand)]
    Hook(cleanup::Hook),
    /// End the tickets that a source system no longer has open
    Reconcile(cleanup::Reconcile),
    /// Take many tickets from their holders
    Revoke(cleanup::Revoke),
    /// List, search and verify the audit trail
    Audit(Box<audit::Options>),
    /// Check that a store is usable and set up safely
    Doctor(serve::StoreOptions),
    /// Save everything from a running broker to a file
    Export(backup::Export),
    /// Fill a store from such a file
    Restore(backup::Restore),
}

/// Why a command could not do its work. It is printed, and the exit code is 2.
type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(crate) fn run() -> ExitCode {
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let outcome = match Arguments::parse().command {
        Command::Serve(options) => serve::run(*options),
        Command::Demo => demo::run(),
        Command::Query(options) => questions::query(options),
        Command::Process(command) => process::run(command),
        Command::Hook(command) => cleanup::hook(command),
        Command::Reconcile(options) => cleanup::reconcile(options),
        Command::Revoke(options) => cleanup::revoke(options),
        Command::Audit(options) => audit::run(*options),
        Command::Doctor(store) => doctor::run(store),
        Command::Export(options) => backup::export(options),
        Command::Restore(options) => backup::restore(options),
    };
    outcome.unwrap_or_else(|failure| {
        // A reader such as `head` has seen enough.
        if failure.downcast_ref::<std::io::Error>().is_none_or(|cause| cause.kind() != std::io::ErrorKind::BrokenPipe) {
            format!("error: {failure}").lines().for_each(|line| eprintln!("{}", output::harmless(line)));
        }
        ExitCode::from(2)
    })
}
