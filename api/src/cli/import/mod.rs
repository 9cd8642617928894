//! `hallpass import`: files are read into a batch, compared with what is stored, and only then written.

mod batch;
mod cells;
mod columns;
mod consistency;
mod dates;
mod delimited;
mod document;
mod layout;
mod lookalikes;
mod plan;
mod progress;
mod stored;
mod sync;
mod table;
mod tree;
mod upload;
mod workbook;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::ValueEnum;
use encoding_rs::Encoding;
use hallpass_broker::Vocabulary;
use jiff::tz::TimeZone;
use serde_json::json;

use self::batch::{Batch, Problems};
use self::cells::Kind;
use self::columns::Columns;
use self::dates::Order;
use self::plan::Plan;
use self::stored::Stored;
use super::client::Connection;
use super::{Failure, output};
use crate::text_file;

#[derive(clap::Args)]
pub(super) struct Options {
    /// Files in any order; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Also remove what the files no longer have, among the types and relations that they name
    #[arg(long)]
    sync: bool,
    /// Let --sync remove up to so many, however incomplete the files look
    #[arg(long, value_name = "COUNT", requires = "sync")]
    max_removals: Option<usize>,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Write so many changes at a time [default: up to 10000 at once, otherwise 500]
    #[arg(long, value_name = "COUNT")]
    chunk: Option<NonZeroUsize>,
    /// The files' format [default: from their names and content]
    #[arg(long)]
    format: Option<Format>,
    /// The encoding of files without a byte-order mark, such as windows-1250
    #[arg(long, value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// The character between cells [default: from the header]
    #[arg(long, value_name = "CHARACTER")]
    separator: Option<char>,
    /// Read only this sheet of a workbook; repeatable
    #[arg(long, value_name = "NAME")]
    sheet: Vec<String>,
    /// How to read a date such as 03/04/2025
    #[arg(long, value_name = "ORDER")]
    date_order: Option<Order>,
    /// The zone of times that name none, such as Europe/Berlin
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = TimeZone::get)]
    timezone: TimeZone,
    /// Numbers are written like 1.234,5
    #[arg(long)]
    decimal_comma: bool,
    /// Force a column to text, number, boolean, date or json, or skip it; repeatable
    #[arg(long, value_name = "NAME=TYPE", value_parser = forced_column)]
    column: Vec<(String, Kind)>,
    /// Read a column under another name; repeatable
    #[arg(long, value_name = "HEADER=NAME", value_parser = pair)]
    rename: Vec<(String, String)>,
    #[command(flatten)]
    connection: Connection,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("expected a name such as windows-1252 or shift_jis")
}

fn pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.rsplit_once('=').ok_or("expected a column's name, `=` and a value")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

fn forced_column(text: &str) -> Result<(String, Kind), String> {
    let (name, kind) = pair(text)?;
    Ok((name, Kind::from_str(&kind, true).map_err(|_| "the types are text, number, boolean, date, json and skip")?))
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    #[value(alias = "tsv")]
    Csv,
    Xlsx,
    #[value(alias = "jsonl")]
    Json,
    Yaml,
}

impl Format {
    /// Content comes before the name, which is often wrong: many an `.xls` is text with tabs.
    fn of_text(path: &Path, text: &str) -> Self {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let first =
            text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default();
        match extension.as_str() {
            "csv" | "tsv" => Self::Csv,
            "yaml" | "yml" => Self::Yaml,
            "json" | "jsonl" | "ndjson" => Self::Json,
            _ if first.starts_with(['{', '[']) => Self::Json,
            _ if ["---", "- ", "%YAML", "objects:", "relations:", "remove:"]
                .iter()
                .any(|start| first.starts_with(start)) =>
            {
                Self::Yaml
            }
            _ => Self::Csv,
        }
    }
}

fn read_file(path: &Path, bytes: &[u8], columns: &Columns<'_>, batch: &mut Batch<'_>) -> Result<(), String> {
    let options = columns.options;
    if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("this is an old or a password-protected workbook; save it as plain xlsx or CSV".into());
    }
    if options.format == Some(Format::Xlsx) || bytes.starts_with(b"PK\x03\x04") {
        return table::read(&workbook::sheets(bytes, options)?, columns, batch);
    }
    let text = text_file::decode_as(path, bytes, options.encoding)
        .map_err(|cause| format!("{cause}, or name its encoding with --encoding"))?;
    if text.trim().is_empty() {
        return Err("the file is empty".into());
    }
    match options.format.unwrap_or_else(|| Format::of_text(path, &text)) {
        Format::Json => document::read(&tree::from_json(&text)?, columns, batch),
        Format::Yaml => document::read(&tree::from_yaml(&text)?, columns, batch),
        Format::Csv | Format::Xlsx => return table::read(&[delimited::split(path, &text, columns)?], columns, batch),
    }
    Ok(())
}

fn read_files<'a>(options: &Options, vocabulary: &'a Vocabulary) -> Batch<'a> {
    let (columns, mut batch) = (Columns::new(options, vocabulary), Batch::new(vocabulary));
    if vocabulary.types.is_empty() {
        batch.problems.add("no policy with types is in force; run `hallpass policy apply` first");
        return batch;
    }
    for path in &options.files {
        let Ok(bytes) = text_file::bytes(path).inspect_err(|cause| batch.problems.add(cause)) else { continue };
        batch.begin_file(path);
        let (rows, problems) = (batch.rows(), batch.problems.count());
        if let Err(cause) = read_file(path, &bytes, &columns, &mut batch) {
            batch.problems.add(format!("{}: {cause}", path.display()));
        } else if options.sync && (batch.rows(), batch.problems.count()) == (rows, problems) {
            batch.problems.add(format!("{}: has no rows, and --sync does not trust an empty export", path.display()));
        }
    }
    if batch.problems.count() == 0 {
        columns.unmatched_flags().for_each(|cause| batch.problems.add(cause));
    }
    batch
}

fn refuse(problems: &Problems, options: &Options) -> Result<ExitCode, Failure> {
    if options.json {
        output::json(&json!({"written": 0, "problems": problems.shown(), "problem_count": problems.count()}))?;
    }
    Err(problems.to_string().into())
}

pub(super) fn run(options: &Options) -> Result<ExitCode, Failure> {
    let client = options.connection.open()?;
    let vocabulary = client.get("/v1/vocabulary", &[])?;
    let mut batch = read_files(options, &vocabulary);
    if batch.problems.count() > 0 {
        return refuse(&batch.problems, options);
    }
    let stored = Stored::fetch(&client, &batch, options.sync)?;
    let mut plan = match Plan::new(&mut batch, &stored, options) {
        Ok(plan) => plan,
        Err(problems) => return refuse(&problems, options),
    };
    plan.count_attached(stored::relations_at(&client, &plan.removed_objects())?);
    let progress = if options.dry_run { Ok(()) } else { upload::send(&client, &plan.changes, options.chunk) };
    if options.json {
        let mut report = plan.report();
        report["dry_run"] = options.dry_run.into();
        let all = if options.dry_run { 0 } else { plan.changes.len() };
        report["written"] = progress.as_ref().map_or_else(|stop| stop.written, |()| all).into();
        report["problems"] = progress.as_ref().err().map(ToString::to_string).into_iter().collect();
        output::json(&report)?;
    }
    progress?;
    if !options.json {
        plan.describe(options.dry_run).into_iter().try_for_each(output::say)?;
    }
    Ok(ExitCode::SUCCESS)
}
