//! CSV with any common separator.
//!
//! The `csv` crate never refuses input, so one stray quote would swallow the rows after it, revocations included.

use std::borrow::Cow;
use std::path::Path;

use super::columns::ColumnResolver;
use super::table::{MAX_HEADER_ROW, Row, Table, trim_cell};
use crate::import::Observer;

const SEPARATORS: [char; 6] = [',', ';', '\t', '|', ':', ' '];

struct Splitter<'a> {
    rest: &'a str,
    separator: char,
    line: usize,
}

impl<'a> Splitter<'a> {
    fn cell(&mut self) -> Result<Cow<'a, str>, String> {
        let ends = [self.separator, '\n'];
        let skip_padding = |text: &'a str| {
            text.trim_start_matches(|c: char| !ends.contains(&c) && (c.is_whitespace() || c == '\u{feff}'))
        };
        let Some(quoted) = skip_padding(self.rest).strip_prefix('"') else {
            let (cell, rest) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
            self.rest = rest;
            return Ok(trim_cell(cell).into());
        };
        let unclosed = || {
            format!("row {}: a quote is not closed where its cell ends; write a quote inside a cell as \"\"", self.line)
        };
        let mut end = quoted.find('"').ok_or_else(unclosed)?;
        // A doubled quote is part of the cell.
        while quoted[end + 1..].starts_with('"') {
            end += 2 + quoted[end + 2..].find('"').ok_or_else(unclosed)?;
        }
        let (cell, rest) = (&quoted[..end], skip_padding(&quoted[end + 1..]));
        if !rest.is_empty() && !rest.starts_with(ends) {
            return Err(unclosed());
        }
        (self.rest, self.line) = (rest, self.line + cell.matches('\n').count());
        Ok(if cell.contains('"') {
            trim_cell(&cell.replace("\"\"", "\"")).to_owned().into()
        } else {
            trim_cell(cell).into()
        })
    }

    fn row(&mut self) -> Result<Row<'a>, String> {
        let (number, mut cells) = (self.line, vec![self.cell()?]);
        while let Some(rest) = self.rest.strip_prefix(self.separator) {
            self.rest = rest;
            cells.push(self.cell()?);
        }
        (self.rest, self.line) = (self.rest.strip_prefix('\n').unwrap_or(self.rest), self.line + 1);
        Ok(Row { number, cells, decimal_cells: Vec::new() })
    }
}

/// The cells of all rows, for a table that is not an import.
pub(crate) fn split_rows(text: &str, separator: char) -> Result<Vec<Vec<String>>, String> {
    let (mut splitter, mut rows) = (Splitter { rest: text, separator, line: 1 }, Vec::new());
    while !splitter.rest.is_empty() {
        rows.push(splitter.row()?.cells.into_iter().map(Cow::into_owned).collect());
    }
    Ok(rows)
}

/// The rows, if there is a header. The separator is the one that makes a header of the earliest line.
pub(super) fn split<'a>(path: &Path, text: &'a str, columns: &ColumnResolver<'_>) -> Result<Table<'a>, String> {
    // Excel honours a first line such as `sep=;`.
    let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.chars().next());
    let chosen = columns.context.options.separator.or(declared).map(|separator| [separator]);
    let separators = chosen.as_ref().map_or(&SEPARATORS[..], |chosen| chosen);
    let starts = std::iter::once(0).chain(text.match_indices('\n').map(|(end, _)| end + 1)).take(MAX_HEADER_ROW);
    // A full header anywhere wins over an earlier line that merely has a cell `id`.
    let header = [false, true].into_iter().find_map(|is_lenient| {
        // A title may well have the word "id" between spaces.
        let separators =
            separators.iter().filter(|separator| !is_lenient || chosen.is_some() || !matches!(separator, ' ' | ':'));
        (1..).zip(starts.clone()).find_map(|(line, start)| {
            let at_line = |separator: &char| Splitter { rest: &text[start..], separator: *separator, line };
            let is_header =
                |separator: &&char| at_line(separator).row().is_ok_and(|row| columns.is_header(&row.cells, is_lenient));
            separators.clone().find(is_header).map(at_line)
        })
    });
    let mut table = Table { sheet: None, title: Vec::new(), rows: Vec::new(), dots_may_group_thousands: false };
    let Some(mut splitter) = header else { return Ok(table) };
    // A title need not mind its quotes.
    let title = (1..splitter.line).zip(text.lines());
    let cells = |line: &'a str| line.split(splitter.separator).map(|cell| trim_cell(cell).into()).collect();
    table.title.extend(title.map(|(number, line)| Row { number, cells: cells(line), decimal_cells: Vec::new() }));
    while !splitter.rest.is_empty() {
        table.rows.push(splitter.row()?);
    }
    check_lengths(&table.rows, text.ends_with('\n'), path, columns.context.observer)?;
    Ok(Table { dots_may_group_thousands: matches!(splitter.separator, ';' | '\t'), ..table })
}

/// Some programs leave out a row's empty last cells, so only a lone short row at the very end counts as cut off.
fn check_lengths(
    rows: &[Row<'_>],
    has_final_line_end: bool,
    path: &Path,
    observer: &dyn Observer,
) -> Result<(), String> {
    let Some((header, rows)) = rows.split_first() else { return Ok(()) };
    let is_short =
        |row: &&Row<'_>| !row.is_empty() && header.cells.iter().skip(row.cells.len()).any(|name| !name.is_empty());
    let Some(Row { number, .. }) = rows.iter().find(is_short) else { return Ok(()) };
    if !has_final_line_end && rows.last().is_some_and(|last| last.number == *number) {
        return Err(format!("row {number}: the file ends in the middle of a row; if it is whole, add a line end"));
    }
    observer
        .warn(&format!("{}, row {number}: has fewer cells than the header; the last count as empty", path.display()));
    Ok(())
}
