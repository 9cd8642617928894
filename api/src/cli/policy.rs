//! `hallpass policy`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Subcommand};
use hallpass_broker::{PolicyDiff, TicketState};
use hallpass_metadata::{Policy, PolicyError};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::Connection;
use super::{Failure, output, policy_test, usage};
use crate::input::json::cell_text;
use crate::input::text_file;

pub(super) const DEFAULT_FILE: &str = "policy.yaml";

#[derive(Subcommand)]
pub(super) enum Command {
    /// Look for mistakes, without a broker; exits 1 if there are any
    Check(Source),
    /// Run your own assertions, without a broker; exits 1 if one fails
    Test(policy_test::Options),
    /// Show which roles and live tickets would gain or lose access
    Diff {
        #[command(flatten)]
        source: Source,
        /// Exit with 1 if anything differs
        #[arg(long)]
        exit_code: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// Put a policy in force
    Apply {
        #[command(flatten)]
        source: Source,
        #[command(flatten)]
        connection: Connection,
    },
    /// Print the policy in force
    Show {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// List the grants that no ticket used, or the roles that nobody needed
    Unused(usage::Unused),
    /// Print the JSON Schema with which editors complete a policy
    Schema,
}

#[derive(Args)]
pub(super) struct Source {
    /// YAML or JSON
    #[arg(default_value = DEFAULT_FILE)]
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::Check(source) => return check(&source),
        Command::Test(options) => return policy_test::run(&options),
        Command::Diff { source, exit_code, connection } => {
            let policy = read(&source.file)?;
            let diff: PolicyDiff = connection.open()?.call(Method::POST, "/v1/policy/diff", policy.as_json())?;
            if source.json {
                output::json(&diff)?
            } else {
                show_diff(&diff)?
            }
            return Ok(ExitCode::from(u8::from(exit_code && !diff.sections.is_empty())));
        }
        Command::Apply { source, connection } => {
            let policy = read(&source.file)?;
            let applied: Value = connection.open()?.call(Method::PUT, "/v1/policy", policy.as_json())?;
            output::warnings_of(&applied);
            if source.json {
                output::json(&applied)?
            } else {
                output::print_line(format!("In force: {}.", summary(&policy)))?
            }
        }
        Command::Show { json, connection } => {
            let policy: Value = connection.open()?.get("/v1/policy", &[])?;
            if json { output::json(&policy)? } else { output::yaml(&policy)? }
        }
        Command::Unused(options) => return options.run(),
        Command::Schema => output::json(&schema())?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Draft 7 is the one that all editors know.
pub(super) fn schema() -> schemars::Schema {
    schemars::generate::SchemaSettings::draft07().into_generator().into_root_schema_for::<Policy>()
}

pub(super) fn read(file: &Path) -> Result<Policy, Failure> {
    let text = text_file::read(file, None)?;
    Ok(Policy::parse(&text).map_err(|error| format_problems(file, &text, &error))?)
}

fn summary(policy: &Policy) -> String {
    format!("types {}, roles {}, actions {}", policy.types().count(), policy.roles().count(), policy.actions().count())
}

fn check(Source { file, json }: &Source) -> Result<ExitCode, Failure> {
    let text = text_file::read(file, None)?;
    let parsed = Policy::parse(&text);
    match &parsed {
        _ if *json => {
            let errors = parsed.as_ref().err().map_or(&[][..], PolicyError::problems);
            output::json(&json!({"valid": parsed.is_ok(), "errors": errors}))?;
        }
        Ok(policy) => output::print_line(format!("{} is valid: {}.", file.display(), summary(policy)))?,
        Err(error) => {
            format_problems(file, &text, error).lines().for_each(|line| eprintln!("{}", output::escape_controls(line)))
        }
    }
    Ok(ExitCode::from(u8::from(parsed.is_err())))
}

/// Each problem in the form that editors jump to, with its line shown.
pub(super) fn format_problems(file: &Path, text: &str, error: &PolicyError) -> String {
    const MAX_SHOWN: usize = 160;
    let shown = error.problems().iter().map(|problem| {
        let place = format!("{}:{}:{}: {}", file.display(), problem.line, problem.column, problem.message);
        let column = (problem.column as usize).min(MAX_SHOWN);
        match text.lines().nth((problem.line as usize).saturating_sub(1)).filter(|line| line.len() <= MAX_SHOWN) {
            Some(line) => format!("{place}\n    {}\n    {:>column$}", line.replace('\t', " "), "^"),
            None => place,
        }
    });
    shown.collect::<Vec<_>>().join("\n")
}

fn show_diff(diff: &PolicyDiff) -> std::io::Result<()> {
    fn lines(prefix: &str, items: &[impl std::fmt::Display]) -> std::io::Result<()> {
        items.iter().try_for_each(|item| output::print_line(format!("  {prefix} {item}")))
    }
    if diff.sections.is_empty() {
        return output::print_line("This policy is in force.");
    }
    if !diff.forbid.added.is_empty() || !diff.forbid.removed.is_empty() {
        output::print_line("forbid")?;
        lines("+", &diff.forbid.added).and(lines("-", &diff.forbid.removed))?;
    }
    for role in &diff.roles {
        output::print_line(format!(
            "role {}{}",
            role.role,
            if role.rules_changed { ": its rules differ" } else { "" }
        ))?;
        lines("+", &role.gained).and(lines("-", &role.lost))?;
        lines("+ held by", &role.gained_by).and(lines("- held by", &role.lost_by))?;
    }
    for (action, keys) in &diff.actions {
        output::print_line(format!("action {action}: differs in {}", Vec::from_iter(keys.iter().cloned()).join(", ")))?;
    }
    for ticket in &diff.tickets {
        let effects = [
            (ticket.state == TicketState::Expired, "would expire"),
            (ticket.state == TicketState::Open, "would be unassigned"),
            (ticket.shortened, "would run out earlier"),
            (ticket.role_changed, "would be held in another role"),
            (ticket.depends_on_database, "stays assigned only if a view says so"),
        ];
        let effects: Vec<_> = effects.into_iter().filter_map(|(applies, effect)| applies.then_some(effect)).collect();
        let effect = if effects.is_empty() { String::new() } else { format!(": {}", effects.join("; ")) };
        output::print_line(format!("ticket {} of {}{effect}", ticket.ticket, cell_text(&json!(ticket.assignee))))?;
        lines("+", &ticket.gained).and(lines("-", &ticket.lost))?;
    }
    if diff.sections.iter().any(|section| section == "object_views") {
        output::print_line("object views differ: what their rows give or take away is not compared")?;
    }
    let sections = Vec::from_iter(diff.sections.iter().map(String::as_str)).join(", ");
    output::print_line(format!(
        "Sections that differ: {sections}. Roles affected: {}. Live tickets affected: {}.",
        diff.roles.len(),
        diff.tickets.len()
    ))
}
