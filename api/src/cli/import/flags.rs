//! The flags of `hallpass import`, and the engine's options that they stand for.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::ValueEnum;
use encoding_rs::Encoding;
use hallpass_metadata::{Label, RelationName, TypeName};
use jiff::tz::TimeZone;

use crate::cli::client::Connection;
use crate::import::{self, ColumnType, ForeignKey};

#[derive(clap::Args)]
pub(in crate::cli) struct Options {
    /// Files in any order; - for standard input
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// Change only what these files bring, and note it under this name
    #[arg(long, value_name = "NAME")]
    source: Option<Label>,
    /// Only add to objects that are stored; create and remove none
    #[arg(long, requires = "source")]
    existing_only: bool,
    /// Also remove what the files no longer have: what --source has brought, or else all of their types and relations
    #[arg(long)]
    sync: bool,
    /// Let --sync remove up to so many, however incomplete the files look
    #[arg(long, value_name = "COUNT", requires = "sync")]
    max_removals: Option<usize>,
    /// The files' format [default: from their names and content]
    #[arg(long)]
    format: Option<Format>,
    /// The encoding of files without a byte-order mark, such as windows-1250
    #[arg(long, value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// The character between cells [default: from the header]
    #[arg(long, value_name = "CHARACTER")]
    separator: Option<char>,
    /// Read only this sheet of a workbook; repeatable
    #[arg(long, value_name = "NAME")]
    sheet: Vec<String>,
    /// How to read a date such as 03/04/2025
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// Numbers are written like 1.234,5
    #[arg(long)]
    decimal_comma: bool,
    #[command(flatten)]
    columns: ColumnFlags,
    #[command(flatten)]
    pub(super) write: WriteFlags,
}

/// What the columns of a table mean.
#[derive(clap::Args)]
pub(in crate::cli) struct ColumnFlags {
    /// The type of the objects in a table that has no column `type`
    #[arg(long = "type", value_name = "TYPE")]
    object_type: Option<TypeName>,
    /// The column with the ids, if that is not `id`
    #[arg(long, value_name = "HEADER")]
    id_column: Option<String>,
    /// Read a column of ids as a relation, as in manager_id=reports_to:user; repeatable
    #[arg(long, value_name = "HEADER=RELATION:TYPE", value_parser = parse_foreign_key)]
    relation: Vec<ForeignKey>,
    /// Force a column to text, number, boolean, date or json, or skip it; repeatable
    #[arg(long, value_name = "NAME=TYPE", value_parser = parse_column_type)]
    column: Vec<(String, ColumnType)>,
    /// Read a column under another name; repeatable
    #[arg(long, value_name = "HEADER=NAME", value_parser = parse_pair)]
    rename: Vec<(String, String)>,
    /// The zone of times that name none, such as Europe/Berlin
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = TimeZone::get)]
    timezone: TimeZone,
}

/// Where and how the changes are written.
#[derive(clap::Args)]
pub(in crate::cli) struct WriteFlags {
    /// Only show what would change
    #[arg(long)]
    pub(super) dry_run: bool,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
    /// Write so many changes at a time [default: up to 10000 at once, otherwise 500]
    #[arg(long, value_name = "COUNT")]
    pub(super) chunk: Option<NonZeroUsize>,
    #[command(flatten)]
    pub(super) connection: Connection,
}

fn parse_foreign_key(text: &str) -> Result<ForeignKey, String> {
    let (column, rest) = parse_pair(text)?;
    let (relation, target) =
        rest.split_once([':', ' ']).ok_or("expected a relation and a type, as in reports_to:user")?;
    let (relation, target) = (relation.parse::<RelationName>(), target.trim().parse::<TypeName>());
    Ok(ForeignKey {
        column,
        relation: relation.map_err(|it| it.to_string())?,
        target: target.map_err(|it| it.to_string())?,
    })
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("expected a name such as windows-1252 or shift_jis")
}

fn parse_pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.rsplit_once('=').ok_or("expected a column's name, `=` and a value")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

fn parse_column_type(text: &str) -> Result<(String, ColumnType), String> {
    let (name, kind) = parse_pair(text)?;
    let kind = match kind.to_ascii_lowercase().as_str() {
        "text" => ColumnType::Text,
        "number" => ColumnType::Number,
        "boolean" => ColumnType::Boolean,
        "date" => ColumnType::Date,
        "json" => ColumnType::Json,
        "skip" => ColumnType::Skip,
        _ => return Err("the types are text, number, boolean, date, json and skip".into()),
    };
    Ok((name, kind))
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    #[value(alias = "tsv")]
    Csv,
    Xlsx,
    #[value(alias = "jsonl")]
    Json,
    Yaml,
}

#[derive(Clone, Copy, ValueEnum)]
enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

impl Options {
    pub(super) fn for_engine(&self) -> import::Options {
        import::Options {
            sync: self.sync,
            max_removals: self.max_removals,
            format: self.format.map(|format| match format {
                Format::Csv => import::Format::Csv,
                Format::Xlsx => import::Format::Xlsx,
                Format::Json => import::Format::Json,
                Format::Yaml => import::Format::Yaml,
            }),
            encoding: self.encoding,
            separator: self.separator,
            sheets: self.sheet.clone(),
            date_order: self.date_order.map(|order| match order {
                DateOrder::Dmy => import::DateOrder::Dmy,
                DateOrder::Mdy => import::DateOrder::Mdy,
                DateOrder::Ymd => import::DateOrder::Ymd,
            }),
            decimal_comma: self.decimal_comma,
            source: self.source.clone(),
            existing_only: self.existing_only,
            ..self.columns.for_engine()
        }
    }
}

impl ColumnFlags {
    pub(in crate::cli) fn for_engine(&self) -> import::Options {
        let id_column = self.id_column.iter().map(|header| (header.clone(), "id".to_owned()));
        import::Options {
            object_type: self.object_type.clone(),
            foreign_keys: self.relation.clone(),
            column_types: self.column.clone(),
            renames: id_column.chain(self.rename.clone()).collect(),
            timezone: self.timezone.clone(),
            ..import::Options::default()
        }
    }
}
