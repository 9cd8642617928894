//! What commands print: tables for people, JSON for scripts, CSV for spreadsheets.

use std::io::{self, Write};

use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::input::json::cell_text;

/// Text from users, unable to move the cursor or reorder the line.
pub(super) fn escape_controls(text: &str) -> String {
    let is_directional = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| if c.is_control() || is_directional(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// The named fields of each item.
pub(super) fn table(columns: &[&str], items: &[Value]) -> io::Result<()> {
    let readable =
        |value: &Value| match value.as_str().filter(|text| text.ends_with('Z')).map(str::parse::<jiff::Timestamp>) {
            Some(Ok(time)) if value.as_str().is_some_and(|text| text.contains('.')) => format!("{time:.0}"),
            _ => escape_controls(&cell_text(value)),
        };
    let header = columns.iter().map(|name| escape_controls(&name.replace('_', " ").to_uppercase())).collect();
    let rows: Vec<Vec<String>> = [header]
        .into_iter()
        .chain(items.iter().map(|item| columns.iter().map(|name| readable(&item[name])).collect()))
        .collect();
    let widths: Vec<_> =
        (0..columns.len()).map(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0)).collect();
    let mut out = io::stdout().lock();
    for row in rows {
        let padded =
            row.iter().zip(&widths).map(|(text, width)| format!("{text}{}", " ".repeat(width - text.width() + 2)));
        writeln!(out, "{}", padded.collect::<String>().trim_end())?;
    }
    Ok(())
}

pub(super) fn json(value: &impl serde::Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", serde_json::to_string_pretty(value)?)
}

pub(super) fn yaml(value: &Value) -> io::Result<()> {
    io::stdout().write_all(serde_saphyr::to_string(value).map_err(io::Error::other)?.as_bytes())
}

/// A list as scripts or as people want it.
pub(super) fn list(as_json: bool, columns: &[&str], items: &[Value]) -> io::Result<()> {
    if as_json { json(&serde_json::json!({"items": items})) } else { table(columns, items) }
}

/// One line for people.
pub(super) fn print_line(text: impl AsRef<str>) -> io::Result<()> {
    writeln!(io::stdout(), "{}", escape_controls(text.as_ref()))
}

/// One line on standard error, safe for text from users.
pub(super) fn warn(text: &str) {
    eprintln!("warning: {}", escape_controls(text));
}

/// The `warnings` of a broker's answer.
pub(super) fn warnings_of(answer: &Value) {
    answer["warnings"].as_array().into_iter().flatten().for_each(|warning| warn(&cell_text(warning)));
}

/// CSV in which no cell can be taken for a formula.
pub(super) struct Spreadsheet<W: Write>(csv::Writer<W>);

impl<W: Write> Spreadsheet<W> {
    pub(super) fn new(mut out: W, columns: &[&str]) -> io::Result<Self> {
        // The byte-order mark makes Excel read UTF-8. Quoting every cell keeps it whole where `;` is the separator.
        out.write_all("\u{feff}".as_bytes())?;
        let mut writer = csv::WriterBuilder::new()
            .quote_style(csv::QuoteStyle::Always)
            .terminator(csv::Terminator::CRLF)
            .from_writer(out);
        writer.write_record(columns)?;
        Ok(Self(writer))
    }

    pub(super) fn row(&mut self, cells: impl Iterator<Item = String>) -> io::Result<()> {
        Ok(self.0.write_record(cells.map(|text| escape_formula(&text)))?)
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Puts an apostrophe before a formula's first character, also where a program that splits on `;` would see a cell begin.
fn escape_formula(text: &str) -> String {
    let starts_formula =
        |part: &str| part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    let parts = escape_controls(text)
        .split(';')
        .map(|part| if starts_formula(part) { format!("'{part}") } else { part.to_owned() })
        .collect::<Vec<_>>();
    parts.join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula() {
        let escaped = ["=1+1", " @x", "\t=1", "a;=1", "-2", "a=1"].map(escape_formula);
        assert_eq!(escaped, ["'=1+1", "' @x", "\\t=1", "a;'=1", "'-2", "a=1"]);
    }
}
