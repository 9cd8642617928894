//! `hallpass audit`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Subcommand, ValueEnum};
use hallpass_broker::{AuditEnds, AuditMark};
use hallpass_metadata::{ObjectRef, TicketId};
use jiff::Timestamp;
use serde_json::Value;
use serde_json::value::RawValue;

use super::Failure;
use super::client::{Client, Connection};
use super::output::{self, Spreadsheet};
use crate::input::json::cell_text;
use crate::input::{text_file, time};

const VERIFY_ATTEMPTS: usize = 5;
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
    /// Which tickets gave access to an object, to whom, and why
    Access {
        /// Such as product:crane
        object: ObjectRef,
        #[command(flatten)]
        listing: Listing,
    },
    /// Check the hash chain and print its head; exits 1 if it is broken
    Verify {
        /// Check a file from `hallpass audit --format jsonl` instead of the broker's trail
        #[arg(long)]
        file: Option<PathBuf>,
        /// A head that was noted earlier, which must still be in the chain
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
    /// From this day or time
    #[arg(long, value_parser = time::parse_argument, value_name = "TIME")]
    from: Option<Timestamp>,
    /// Up to, and without, this day or time
    #[arg(long, value_parser = time::parse_argument, value_name = "TIME")]
    until: Option<Timestamp>,
    /// One month in UTC, such as 2026-03
    #[arg(long, value_parser = time::parse_month, conflicts_with_all = ["from", "until"])]
    month: Option<(Timestamp, Timestamp)>,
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
        Some(Command::Access { object, listing }) => {
            warn_of_unknown_object(&listing.connection.open()?, &object)?;
            listing.print("/v1/audit/access", vec![("object", object.to_string())], [ACCESS_COLUMNS; 2])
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
        let (client, (from, until)) = (self.connection.open()?, self.month.unzip());
        let bounds = [("from", self.from.or(from)), ("until", self.until.or(until))];
        query.extend(bounds.into_iter().filter_map(|(key, time)| Some((key, time?.to_string()))));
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
        warn_of_retention(&client, self.from.or(from))?;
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

/// Follows the audit trail's hash chain, one line at a time.
#[derive(Default)]
struct ChainVerifier {
    last: Option<AuditMark>,
    count: u64,
    /// Hashes that have yet to turn up, and what each is.
    expected: Vec<(String, &'static str)>,
    fault: Option<String>,
}

impl ChainVerifier {
    fn expecting(expect: Option<&str>) -> Self {
        let expected = expect.map(|hash| (hash.trim().to_ascii_lowercase(), "the expected hash"));
        Self { expected: expected.into_iter().collect(), ..Self::default() }
    }

    fn advance_to(&mut self, mark: AuditMark) {
        self.expected.retain(|(hash, _)| *hash != mark.hash);
        self.last = Some(mark);
    }

    fn verify_line(&mut self, line: &str) -> Result<(), Failure> {
        let mark = AuditMark::after(self.last.as_ref(), line).inspect_err(|fault| self.fault = Some(fault.clone()))?;
        self.count += 1;
        self.advance_to(mark);
        Ok(())
    }

    /// Tells a broken chain, which is a finding, from a failure to read it.
    fn finish(mut self, outcome: Result<(), Failure>) -> Result<Self, Failure> {
        if self.fault.is_none() {
            outcome?;
            self.fault = self.expected.first().map(|(_, what)| format!("{what} is not in the chain"));
        }
        Ok(self)
    }

    fn verify_file(file: &Path, expect: Option<&str>) -> Result<Self, Failure> {
        let (mut verifier, text) = (Self::expecting(expect), text_file::read(file, None)?);
        let outcome =
            text.lines().map(str::trim).filter(|line| !line.is_empty()).try_for_each(|line| verifier.verify_line(line));
        verifier.finish(outcome)
    }

    fn verify_store(client: &Client, expect: Option<&str>) -> Result<Self, Failure> {
        let ends = || client.get::<AuditEnds>("/v1/audit/head", &[]);
        for _ in 0..VERIFY_ATTEMPTS {
            let (mut verifier, AuditEnds { start, head, .. }) = (Self::expecting(expect), ends()?);
            // A chain with its last events cut off is still a chain, so it must also reach the head that was read
            // first.
            verifier.expected.push((head.hash, "the store's head"));
            // Retention removes the oldest events, so the first that is kept links to this mark and not to the very
            // beginning.
            verifier.advance_to(start);
            let outcome = client.each("/v1/audit", &[], |line: Box<RawValue>| verifier.verify_line(line.get()));
            let verifier = verifier.finish(outcome)?;
            // Retention may have removed the next event while the trail was being read.
            if verifier.fault.is_none() || ends()?.start.number <= verifier.last.as_ref().map_or(0, |last| last.number)
            {
                return Ok(verifier);
            }
        }
        Err("retention keeps removing events before they can be read; try again later".into())
    }
}

fn verify(file: Option<PathBuf>, expect: Option<&str>, connection: &Connection) -> Result<ExitCode, Failure> {
    let verifier = match file {
        Some(file) => ChainVerifier::verify_file(&file, expect)?,
        None => ChainVerifier::verify_store(&connection.open()?, expect)?,
    };
    if let Some(fault) = verifier.fault {
        output::print_line(format!("BROKEN: {fault}."))?;
        return Ok(ExitCode::from(1));
    }
    let AuditMark { number, hash, .. } = verifier.last.ok_or("there are no events")?;
    // Where it starts is said, since a chain without its beginning is still a chain.
    let before = number.saturating_sub(verifier.count);
    let start = if before == 0 { String::new() } else { format!(" after event {before}") };
    output::print_line(format!(
        "Verified {} events{start}. The head is event {number} with hash {hash}",
        verifier.count
    ))?;
    Ok(ExitCode::SUCCESS)
}
