//! The command line.
//!
//! A command exits with 0 for success or yes, 1 for no or a finding, and 2 if it could not do its work.

mod audit;
mod audit_verify;
mod backup;
mod cleanup;
mod client;
mod decisions;
mod demo;
mod doctor;
mod filter;
mod graph;
mod hook;
mod import;
mod init;
mod keys;
mod login;
mod notify;
mod output;
mod policy;
mod policy_test;
mod process;
mod query;
mod ready;
mod redact;
mod route;
mod serve;
mod store_options;
mod sync;
mod ticket;
mod ticket_list;
mod time_range;
mod usage;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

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
    Demo(demo::Options),
    /// Write a starter policy with tests
    Init(init::Options),
    /// Check, test, compare and apply a policy
    #[command(subcommand)]
    Policy(policy::Command),
    /// Change and read tickets
    Ticket(Box<ticket::Options>),
    /// Ask whether someone may do something; exits 1 if not
    Check(decisions::Check),
    /// Show why someone may or may not do something; exits 1 if not
    Explain(decisions::Explain),
    /// List who may do something
    Who(decisions::Who),
    /// Show which rows of a type someone may do something to, as a condition
    Filter(filter::Options),
    /// List someone's permissions and their sources
    Permissions(decisions::Permissions),
    /// Manage API keys and signing keys
    Keys(keys::Options),
    /// Show an object, or change the graph by hand
    Graph(graph::Options),
    /// Load objects and relations from CSV, xlsx, JSON, JSON Lines or YAML
    Import(Box<import::Options>),
    /// Keep objects and relations in step with a directory or a database
    #[command(subcommand)]
    Sync(sync::Command),
    /// Find people by description
    Query(query::Options),
    /// Check and import processes
    #[command(subcommand)]
    Process(process::Command),
    /// Try out webhooks
    #[command(subcommand)]
    Hook(hook::Command),
    /// Try out routes, and draft them
    #[command(subcommand)]
    Route(route::Command),
    /// Try out logins, and end browser sessions
    Login(login::Options),
    /// Try out the channels for notices
    Notify(notify::Options),
    /// End the tickets that a source system no longer has open
    Reconcile(cleanup::Reconcile),
    /// Take many tickets from their holders
    Revoke(cleanup::Revoke),
    /// List, search, verify and erase in the audit trail
    Audit(Box<audit::Options>),
    /// Ask whether a broker can decide; exits 1 if not
    Ready(ready::Options),
    /// Check that a store is usable and set up safely
    Doctor(store_options::StoreOptions),
    /// Save everything from a running broker to a file
    Export(backup::Export),
    /// Fill a store from such a file
    Restore(backup::Restore),
    /// Print a shell's completion script
    Completions {
        /// The shell to complete commands in
        shell: clap_complete::Shell,
    },
}

/// Why a command could not do its work. It is printed, and the exit code is 2.
type Failure = Box<dyn std::error::Error + Send + Sync>;

fn completions(shell: clap_complete::Shell) -> Result<ExitCode, Failure> {
    // Gathered first, since clap panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "hallpass", &mut script);
    std::io::Write::write_all(&mut std::io::stdout(), &script)?;
    Ok(ExitCode::SUCCESS)
}

/// Help shows the values of variables, and a usage error quotes the argument.
fn print_usage(usage: &clap::Error) -> ExitCode {
    use std::io::Write;
    let text = usage.render().to_string();
    let masked = redact::mask_given_urls(&text);
    let _ = match usage.use_stderr() {
        _ if masked == text => usage.print(),
        true => std::io::stderr().write_all(masked.as_bytes()),
        false => std::io::stdout().write_all(masked.as_bytes()),
    };
    ExitCode::from(if usage.use_stderr() { 2 } else { 0 })
}

/// The one place where failures are printed. They can quote a URL with a password, or a broker's text.
fn print_failure(failure: &Failure) {
    let message = redact::mask_given_urls(&format!("error: {failure}"));
    message.lines().for_each(|line| eprintln!("{}", output::escape_controls(line)));
}

pub(crate) fn run() -> ExitCode {
    // This fails only if a provider is installed already.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    // clap would print its own errors, and with them any password in a URL that it quotes.
    let command = match Arguments::try_parse() {
        Ok(arguments) => arguments.command,
        Err(usage) => return print_usage(&usage),
    };
    let outcome = match command {
        Command::Serve(options) => serve::run(*options),
        Command::Demo(options) => demo::run(&options),
        Command::Init(options) => init::run(&options),
        Command::Policy(command) => policy::run(command),
        Command::Ticket(options) => ticket::run(*options),
        Command::Check(options) => decisions::check(&options),
        Command::Explain(options) => decisions::explain(&options),
        Command::Who(options) => decisions::who(&options),
        Command::Filter(options) => filter::run(&options),
        Command::Permissions(options) => decisions::permissions(&options),
        Command::Keys(options) => keys::run(options),
        Command::Completions { shell } => completions(shell),
        Command::Graph(options) => graph::run(options),
        Command::Import(options) => import::run(&options),
        Command::Sync(command) => sync::run(command),
        Command::Query(options) => query::run(options),
        Command::Process(command) => process::run(command),
        Command::Hook(command) => hook::run(command),
        Command::Route(command) => route::run(command),
        Command::Login(options) => login::run(options),
        Command::Notify(options) => notify::run(options),
        Command::Reconcile(options) => cleanup::reconcile(options),
        Command::Revoke(options) => cleanup::revoke(options),
        Command::Audit(options) => audit::run(*options),
        Command::Ready(options) => Ok(ready::run(&options)),
        Command::Doctor(store) => doctor::run(store),
        Command::Export(options) => backup::export(options),
        Command::Restore(options) => backup::restore(options),
    };
    outcome.unwrap_or_else(|failure| {
        // A reader such as `head` has seen enough.
        if failure.downcast_ref::<std::io::Error>().is_none_or(|cause| cause.kind() != std::io::ErrorKind::BrokenPipe) {
            print_failure(&failure);
        }
        ExitCode::from(2)
    })
}
