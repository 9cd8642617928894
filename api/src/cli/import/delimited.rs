//! CSV with any common separator.
//!
//! The `csv` crate never refuses input, so one stray quote would swallow the rows after it, revocations included.

use std::borrow::Cow;

use super::columns::Columns;
use super::table::{HEADER_WITHIN, Row, Table, tidy};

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
            return Ok(tidy(cell).into());
        };
        let unclosed = || {
            format!("row {}: a quote is not closed where its cell ends; write a quote inside a cell as \"\"", self.line)
        };
        let mut end = quoted.find('"').ok_or_else(unclosed)?;
        while quoted[end + 1..].starts_with('"') {
            end += 2 + quoted[end + 2..].find('"').ok_or_else(unclosed)?;
        }
        let (cell, rest) = (&quoted[..end], skip_padding(&quoted[end + 1..]));
        if !rest.is_empty() && !rest.starts_with(ends) {
            return Err(unclosed());
        }
        (self.rest, self.line) = (rest, self.line + cell.matches('\n').count());
        Ok(if cell.contains('"') { tidy(&cell.replace("\"\"", "\"")).to_owned().into() } else { tidy(cell).into() })
    }

    fn row(&mut self) -> Result<Row<'a>, String> {
        let (number, mut cells) = (self.line, vec![self.cell()?]);
        while let Some(rest) = self.rest.strip_prefix(self.separator) {
            self.rest = rest;
            cells.push(self.cell()?);
        }
        (self.rest, self.line) = (self.rest.strip_prefix('\n').unwrap_or(self.rest), self.line + 1);
        Ok(Row { number, cells })
    }
}

/// The rows from the header on. The separator is the one that makes a header of the earliest line.
pub(super) fn split<'a>(text: &'a str, columns: &Columns<'_>) -> Result<Table<'a>, String> {
    let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.chars().next());
    let chosen = columns.options.separator.or(declared).map(|separator| [separator]);
    let separators = chosen.as_ref().map_or(&SEPARATORS[..], |chosen| chosen);
    let starts = std::iter::once(0).chain(text.match_indices('\n').map(|(end, _)| end + 1)).take(HEADER_WITHIN);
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
    let (mut rows, has_semicolons) = (Vec::new(), header.as_ref().is_some_and(|header| header.separator == ';'));
    if let Some(mut splitter) = header {
        while !splitter.rest.is_empty() {
            rows.push(splitter.row()?);
        }
    }
    if let [header, .., last] = rows.as_slice()
        && !text.ends_with('\n')
        && !last.is_empty()
        && header.cells.iter().skip(last.cells.len()).any(|name| !name.is_empty())
    {
        return Err(format!("row {}: the file ends in the middle of a row; was it cut off?", last.number));
    }
    Ok(Table { sheet: None, rows, has_semicolons })
}
