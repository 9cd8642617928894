//! From rows of text under a header to objects and relations.

use std::borrow::Cow;

use hallpass_metadata::ObjectRef;

use super::cells::CellParser;
use super::columns::ColumnResolver;
use super::dates::DateParser;
use super::layout::Layout;
use crate::import::Context;
use crate::import::dataset::Dataset;

/// How many rows a title may take.
pub(super) const MAX_HEADER_ROW: usize = 100;
const NO_HEADER: &str =
    "no header such as `type,id,...` or `from,relation,to,...` was found (see --id-column, --rename and --separator)";

pub(super) struct Table<'a> {
    pub sheet: Option<String>,
    /// Rows that are known to stand above the header.
    pub title: Vec<Row<'a>>,
    pub rows: Vec<Row<'a>>,
    /// Locales in which `1.234` is over a thousand part their cells with semicolons or tabs.
    pub dots_may_group_thousands: bool,
}

pub(super) struct Row<'a> {
    /// Counted from 1, as an editor or a spreadsheet shows it.
    pub number: usize,
    pub cells: Vec<Cow<'a, str>>,
    /// The cells that a workbook holds as numbers, whose point is a decimal one in every locale.
    pub decimal_cells: Vec<usize>,
}

impl Row<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_empty())
    }

    pub(super) fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", AsRef::as_ref)
    }
}

/// A cell without padding, and without the `="007"` that keeps a spreadsheet from dropping zeros.
pub(super) fn trim_cell(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\0'));
    cell.strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
        .filter(|inner| !inner.contains('"'))
        .unwrap_or(cell)
}

/// `--sync` would remove whatever a sheet that is not read lists.
pub(super) fn skip_sheet(cause: &str, context: Context<'_>) -> Result<(), String> {
    if context.options.sync {
        return Err(format!("{cause}; for --sync, name the sheets to read with --sheet"));
    }
    context.observer.warn(&format!("{cause}, so it is left out"));
    Ok(())
}

/// What is above a header is passed over, so it must be a title and not a table of its own.
fn check_title<'a>(rows: impl Iterator<Item = &'a Row<'a>>, dataset: &Dataset<'_>) -> Result<(), String> {
    for row in rows {
        let mut filled = row.cells.iter().map(|cell| cell.trim_matches('"')).filter(|cell| !cell.is_empty());
        // A row is data if it starts as an object or a relation of a known type would.
        let is_data = match (filled.next(), filled.count()) {
            (Some(first), 1..) if first.contains(':') => {
                !first.contains(' ') && first.parse().is_ok_and(|id| dataset.check_type(&id).is_ok())
            }
            (Some(first), 2..) => ObjectRef::new(first, "any").is_ok_and(|id| dataset.check_type(&id).is_ok()),
            _ => false,
        };
        if is_data {
            return Err(format!(
                "row {} above this header holds data; give each table a file or a sheet of its own",
                row.number
            ));
        }
    }
    Ok(())
}

/// Reads the tables of one file. Sheets without a header are taken for notes.
pub(super) fn read(
    tables: &[Table<'_>],
    columns: &ColumnResolver<'_>,
    dataset: &mut Dataset<'_>,
) -> Result<(), String> {
    let (mut layouts, mut has_header) = (Vec::new(), false);
    for Table { sheet, title, rows, dots_may_group_thousands } in tables {
        let start = dataset.start(sheet.as_deref(), "row");
        let find =
            |is_lenient| rows.iter().take(MAX_HEADER_ROW).position(|row| columns.is_header(&row.cells, is_lenient));
        match find(false).or_else(|| find(true)) {
            Some(index) => match check_title(title.iter().chain(&rows[..index]), dataset)
                .and_then(|()| Layout::new(&rows[index], &rows[index + 1..], columns, start.clone()))
            {
                Ok(layout) => {
                    layout.check_types(*dots_may_group_thousands, columns.context, &mut dataset.problems);
                    layouts.push(layout);
                }
                Err(cause) => dataset.problems.add_at(&start.at(rows[index].number), Err(cause)),
            },
            // An empty sheet is no loss, and a lone table without a header fails the whole file below.
            None if rows.is_empty() || tables.len() == 1 => continue,
            None => {
                skip_sheet(
                    &format!("in the sheet `{}`, {NO_HEADER}", sheet.as_deref().unwrap_or_default()),
                    columns.context,
                )?;
                continue;
            }
        }
        has_header = true;
    }
    // No row is read until all sheets are laid out, since a date on one can settle the order of those on another.
    let date_parser = DateParser::new(columns.context.options, layouts.iter().flat_map(Layout::dates));
    let parser = CellParser {
        date_parser,
        has_decimal_comma: columns.context.options.decimal_comma,
        numbers: &columns.context.vocabulary.numbers,
    };
    for layout in &layouts {
        if layout.rows.is_empty() && columns.context.options.syncs_whole_types() {
            let cause = "no rows follow the header, and --sync does not trust an empty export";
            dataset.problems.add_at(&layout.start.at(layout.header.number), Err(cause.into()));
        }
        for row in &layout.rows {
            let location = layout.start.at(row.number);
            let outcome = layout.add(row, &parser, &location, dataset);
            dataset.problems.add_at(&location, outcome);
        }
    }
    if has_header { Ok(()) } else { Err(NO_HEADER.into()) }
}
