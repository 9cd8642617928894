//! `hallpass audit`.

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Args, Subcommand, ValueEnum};
use hallpass_broker::{AuditEnds, Erasure, ErasureReport};
use hallpass_metadata::{Label, ObjectRef, TicketId};
use jiff::Timestamp;
use reqwest::Method;
use serde_json::Value;
use serde_json::value::RawValue;

use super::Failure;
use super::audit_verify::verify;
use super::client::{Client, Connection};
use super::output::{self, Spreadsheet};
use super::time_range::TimeRange;
use crate::input::json::cell_text;

const EVENT_COLUMNS: &[&str] = &["number", "time", "kind", "ticket", "subject", "actor", "reason"];
const ALL_EVENT_COLUMNS: &[&str] = &[
    "number",
    "time",
    "actor",
    "kind",
    "reason",
    "ticket",
    "state",
    "action",
    "object",
    "subject",
    "previous_subject",
    "expires_at",
    "tuples",
    "revoked",
    "graph",
    "policy",
    "hash",
];
const ACCESS_COLUMNS: &[&str] = &["from", "until", "subject", "ticket", "action", "tuples", "actor", "reason"];
const ROLE_ACCESS_COLUMNS: &[&str] =
    &["from", "until", "subject", "ticket", "action", "role", "tuples", "actor", "reason", "unknown"];

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(super) struct Options {
    #[command(subcommand)]
    command: Option<Command>,
    /// Only events about this ticket
    #[arg(long)]
    ticket: Option<TicketId>,
    /// Only events that name this subject
    #[arg(long)]
    subject: Option<ObjectRef>,
    /// Only events that name this object; `audit access` also finds scopes above it
    #[arg(long)]
    object: Option<ObjectRef>,
    #[command(flatten)]
    listing: Listing,
}

#[derive(Subcommand)]
enum Command {
    /// Which tickets and roles gave access to an object, to whom, and why
    Access {
        /// Such as product:crane
        object: ObjectRef,
        /// Add the times in which roles gave access
        #[arg(long)]
        roles: bool,
        #[command(flatten)]
        listing: Listing,
    },
    /// Erase a subject's past attributes, or a ticket's context and reasons, for good
    #[command(group(ArgGroup::new("what").required(true).args(["subject", "ticket"])))]
    Erase {
        /// The attributes that this subject has had
        #[arg(long)]
        subject: Option<ObjectRef>,
        /// The context and the reasons of this closed ticket or request
        #[arg(long)]
        ticket: Option<TicketId>,
        /// For the trail, such as the number of the person's request
        #[arg(long, value_name = "TEXT")]
        reference: Option<Label>,
        #[command(flatten)]
        connection: Connection,
    },
    /// Check the hash chain and print its head; exits 1 if it is broken
    Verify {
        /// Check a file from `hallpass audit --format jsonl` instead of the broker's trail
        #[arg(long)]
        file: Option<PathBuf>,
        /// The hash or outline of a head that was noted earlier, which must still be in the chain
        #[arg(long, value_name = "HASH")]
        expect: Option<String>,
        #[command(flatten)]
        connection: Connection,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Table,
    Jsonl,
    Csv,
}

#[derive(Args)]
struct Listing {
    #[command(flatten)]
    range: TimeRange,
    /// How to print
    #[arg(long, default_value = "table")]
    format: Format,
    /// The same as --format jsonl
    #[arg(long, conflicts_with = "format")]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub(super) fn run(options: Options) -> Result<ExitCode, Failure> {
    match options.command {
        Some(Command::Verify { file, expect, connection }) => verify(file, expect.as_deref(), &connection),
        Some(Command::Erase { subject, ticket, reference, connection }) => {
            let mut asked = Erasure::default();
            (asked.subject, asked.ticket, asked.reference) = (subject, ticket, reference);
            erase(&asked, &connection)
        }
        Some(Command::Access { object, roles, listing }) => {
            warn_of_unknown_object(&listing.connection.open()?, &object)?;
            let mut query = vec![("object", object.to_string())];
            query.extend(roles.then(|| ("roles", "true".into())));
            let columns = if roles { ROLE_ACCESS_COLUMNS } else { ACCESS_COLUMNS };
            listing.print("/v1/audit/access", query, [columns; 2])?;
            if !roles && std::io::stderr().is_terminal() {
                eprintln!("These are tickets alone. Add --roles for the access that roles gave.");
            }
            Ok(ExitCode::SUCCESS)
        }
        None => {
            let named = |name: Option<ObjectRef>| name.map(|name| name.to_string());
            let filters = [
                ("ticket", options.ticket.map(|id| id.to_string())),
                ("subject", named(options.subject)),
                ("object", named(options.object)),
            ];
            let query = filters.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
            options.listing.print("/v1/audit", query, [EVENT_COLUMNS, ALL_EVENT_COLUMNS])
        }
    }
}

impl Listing {
    fn print(
        &self,
        path: &str,
        mut query: Vec<(&str, String)>,
        [brief, full]: [&[&str]; 2],
    ) -> Result<ExitCode, Failure> {
        let client = self.connection.open()?;
        query.extend(self.range.query());
        let mut out = std::io::BufWriter::new(std::io::stdout());
        match if self.json { Format::Jsonl } else { self.format } {
            Format::Table => output::table(brief, &client.all(path, &query)?)?,
            // Lines pass through unparsed, so that `audit verify --file` hashes the bytes that the broker did.
            Format::Jsonl => client.each(path, &query, |line: Box<RawValue>| Ok(writeln!(out, "{line}")?))?,
            Format::Csv => {
                let mut sheet = Spreadsheet::new(&mut out, full)?;
                client
                    .each(path, &query, |item: Value| Ok(sheet.row(full.iter().map(|name| cell_text(&item[name])))?))?;
                sheet.finish()?;
            }
        }
        out.flush()?;
        warn_of_retention(&client, self.range.start())?;
        Ok(ExitCode::SUCCESS)
    }
}

/// An empty answer about a time that is no longer kept must not pass for "nobody".
fn warn_of_retention(client: &Client, from: Option<Timestamp>) -> Result<(), Failure> {
    if client.get::<AuditEnds>("/v1/audit/head", &[])?.start.number > 0 {
        let page: Value = client.get("/v1/audit", &[("limit", "1".into())])?;
        let oldest =
            page["items"][0]["time"].as_str().and_then(|time| time.parse().ok()).unwrap_or_else(Timestamp::now);
        if from.is_none_or(|from| from < oldest) {
            eprintln!("warning: retention has removed the events before {oldest:.0}");
        }
    }
    Ok(())
}

/// A misspelt object must not pass for "nobody" either.
fn warn_of_unknown_object(client: &Client, object: &ObjectRef) -> Result<(), Failure> {
    let page: Value = client.get("/v1/audit", &[("object", object.to_string()), ("limit", "1".into())])?;
    if client.get::<Value>("/v1/policy", &[])?["object_views"].get(object.kind()).is_some() {
        output::warn(
            "where a row was in the past is not known, so tickets on its parents are missing; ask about those too",
        );
    } else if page["items"][0].is_null() {
        eprintln!("warning: no event that is kept names `{}`", output::escape_controls(object.as_str()));
    }
    Ok(())
}

fn erase(asked: &Erasure, connection: &Connection) -> Result<ExitCode, Failure> {
    let report: ErasureReport = connection.open()?.call(Method::POST, "/v1/audit/erase", asked)?;
    report.warnings.iter().for_each(|warning| output::warn(warning));
    output::print_line(format!("Events rewritten: {}", report.events))?;
    Ok(ExitCode::SUCCESS)
}
