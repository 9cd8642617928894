//! From a column of an object view to an attribute.

use std::sync::Arc;

use hallpass_metadata::ColumnKind;
use serde_json::{Number, Value};

use super::connection::Cell;
use super::dialect::Dialect;

/// What the driver's name for a PostgreSQL enum is replaced with.
pub(super) const ENUM: &str = "ENUM";

#[derive(Clone)]
pub(super) struct Column {
    pub name: Arc<str>,
    /// Ready to stand in a statement.
    pub reference: String,
    pub kind: ColumnKind,
    /// What is selected for it.
    pub selection: String,
    is_json: bool,
    dialect: Dialect,
}

impl Column {
    pub(super) fn of(dialect: Dialect, name: &str, reference: String, type_name: &str) -> Self {
        use ColumnKind::{Bool, Day, Number, Other, PlainText, Text, Time, Untyped};
        let upper = type_name.to_ascii_uppercase();
        let kind = match (dialect, upper.trim_end_matches(" UNSIGNED")) {
            (_, "BOOL" | "BOOLEAN") => Bool,
            (Dialect::Sqlite, "INTEGER" | "REAL") => Number,
            (Dialect::Sqlite, "TEXT") => PlainText,
            (Dialect::Sqlite, _) => Untyped,
            (_, "DATE") => Day,
            (_, "TIMESTAMP" | "TIMESTAMPTZ" | "DATETIME") => Time,
            (_, "INT2" | "INT4" | "INT8" | "NUMERIC" | "FLOAT4" | "FLOAT8") => Number,
            (_, "TEXT" | "VARCHAR" | "CHAR" | "NAME" | "CITEXT" | "UUID" | ENUM) => Text,
            (Dialect::MySql, "DECIMAL" | "FLOAT" | "DOUBLE" | "YEAR" | "BIT") => Number,
            (Dialect::MySql, name) if name.ends_with("INT") => Number,
            (Dialect::MySql, name) if ["BINARY", "BLOB", "TEXT"].iter().any(|end| name.ends_with(end)) => Text,
            _ => Other,
        };
        let as_json = dialect == Dialect::Postgres && matches!(kind, Day | Time | Other);
        // A query compares a short float as the long one that it stands for, so a condition must too.
        let selection = match (dialect, upper.as_str()) {
            _ if as_json => dialect.as_text(&format!("to_json({reference})")),
            (Dialect::Postgres, "FLOAT4") => dialect.as_text(&format!("CAST({reference} AS float8)")),
            (Dialect::Postgres, _) => dialect.as_text(&reference),
            (Dialect::MySql, "FLOAT") => format!("{reference} + 0e0"),
            (Dialect::MySql, "BIT") => format!("{reference} + 0"),
            _ => reference.clone(),
        };
        Self { name: name.into(), reference, kind, selection, is_json: as_json || upper == "JSON", dialect }
    }

    /// Only PostgreSQL has a type for a boolean that is computed.
    pub(super) fn into_flag_if(self, is_flag: bool) -> Self {
        let could_be =
            self.dialect != Dialect::Postgres && matches!(self.kind, ColumnKind::Number | ColumnKind::Untyped);
        Self { kind: if is_flag && could_be { ColumnKind::Bool } else { self.kind }, ..self }
    }

    /// SQLite declares no type for an expression, so the first rows have to tell.
    pub(super) fn learn_from<'c>(&mut self, cells: impl Iterator<Item = &'c Cell>) {
        let mut kinds = Vec::from_iter(cells.filter_map(|cell| match cell {
            Cell::Null => None,
            Cell::Number(_) => Some(ColumnKind::Number),
            // Its column may be one in which SQLite compares `'2026'` as a number.
            Cell::Text(_) => Some(ColumnKind::Text),
            Cell::Unreadable => Some(ColumnKind::Other),
        }));
        kinds.dedup();
        self.kind = match kinds[..] {
            _ if self.kind != ColumnKind::Untyped => self.kind,
            [] => ColumnKind::Untyped,
            [kind] => kind,
            _ => ColumnKind::Other,
        };
    }

    /// Nothing for a null.
    pub(super) fn read(&self, cell: Cell) -> Result<Option<Value>, String> {
        let unreadable = || format!("its column `{}` holds something that is no attribute", self.name);
        let text = match cell {
            Cell::Null => return Ok(None),
            Cell::Unreadable => return Err(unreadable()),
            Cell::Number(number) if self.kind != ColumnKind::Bool => return Ok(Some(number.into())),
            Cell::Number(number) => number.to_string(),
            Cell::Text(text) if self.dialect == Dialect::Sqlite && self.kind != ColumnKind::Number => match self.kind {
                // A query would take it for neither true nor false.
                ColumnKind::Bool => return Err(unreadable()),
                _ => text,
            },
            Cell::Text(text) if self.dialect == Dialect::Sqlite => return Ok(Some(text.into())),
            Cell::Text(text) if self.is_json => match serde_json::from_str(&text).map_err(|_| unreadable())? {
                Value::String(inner) => inner,
                other => return Ok(Some(other)),
            },
            Cell::Text(text) => text,
        };
        let value = match (self.kind, text.as_str()) {
            (ColumnKind::Bool, "true" | "1") => Some(true.into()),
            (ColumnKind::Bool, "false" | "0") => Some(false.into()),
            (ColumnKind::Bool, _) => None,
            (ColumnKind::Number, _) => number(&text).map(Value::from),
            (ColumnKind::Day, _) => time(&text).map(|time| time[..10].into()),
            (ColumnKind::Time, _) => time(&text).map(Value::from),
            _ => Some(text.into()),
        };
        value.map(Some).ok_or_else(unreadable)
    }
}

fn number(text: &str) -> Option<Number> {
    let whole = text.parse::<i64>().map(Number::from).or_else(|_| text.parse::<u64>().map(Number::from));
    whole.ok().or_else(|| Number::from_f64(text.parse().ok()?))
}

/// As RFC 3339. Connections are in UTC, and a time without an offset counts as that.
fn time(text: &str) -> Option<String> {
    let text = match text {
        "infinity" => "9999-12-31T23:59:59.999999",
        "-infinity" => "0001-01-01",
        other => other.trim_end_matches("+00:00"),
    };
    let time: jiff::civil::DateTime = text.parse().ok()?;
    let has_offset = text.len() > 19 && text[19..].contains(['+', '-', ' ']);
    (time.year() >= 1 && !has_offset).then(|| format!("{time}Z"))
}
