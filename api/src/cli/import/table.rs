//! From rows of text under a header to objects and relations.

use std::borrow::Cow;

use hallpass_metadata::JsonMap;
use serde_json::Value;

use super::batch::{self, Batch, Place, RELATION_FIELDS};
use super::cells::{Kind, Reading};
use super::columns::{Columns, fold};
use super::dates::{Calendar, looks_like_date};
use super::progress::warn;

/// How many rows a title may take.
pub(super) const HEADER_WITHIN: usize = 100;
const MAX_COLUMNS: usize = 1_000;
const NO_HEADER: &str =
    "no header such as `type,id,...` or `from,relation,to,...` was found; see --rename and --separator";
const SPREADSHEET_ERRORS: [&str; 9] =
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"];

pub(super) struct Table<'a> {
    pub sheet: Option<String>,
    pub rows: Vec<Row<'a>>,
}

pub(super) struct Row<'a> {
    pub number: usize,
    pub cells: Vec<Cow<'a, str>>,
}

impl Row<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_empty())
    }

    fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", AsRef::as_ref)
    }
}

/// A cell without padding, and without the `="007"` that keeps a spreadsheet from dropping zeros.
pub(super) fn tidy(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    cell.strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
        .filter(|inner| !inner.contains('"'))
        .unwrap_or(cell)
}

struct Column {
    index: usize,
    name: String,
    kind: Option<Kind>,
}

/// A table's header, understood, and the rows under it.
struct Layout<'a> {
    start: Place,
    header: &'a Row<'a>,
    columns: Vec<Column>,
    rows: Vec<&'a Row<'a>>,
    has_relations: bool,
}

impl<'a> Layout<'a> {
    fn new(header: &'a Row<'a>, rows: &'a [Row<'a>], names: &Columns<'_>, start: Place) -> Result<Self, String> {
        let mut columns: Vec<Column> = Vec::new();
        for (index, title) in header.cells.iter().enumerate().filter(|(_, title)| !title.is_empty()) {
            let (name, kind) = names.resolve(title)?;
            if columns.len() == MAX_COLUMNS {
                return Err(format!("a table may have {MAX_COLUMNS} columns"));
            } else if kind != Some(Kind::Skip) && columns.iter().any(|other| other.name == name) {
                return Err(format!("two columns are named `{name}`"));
            } else if kind != Some(Kind::Skip) {
                columns.push(Column { index, name, kind });
            }
        }
        let has_relations = RELATION_FIELDS[..3].iter().all(|field| columns.iter().any(|column| column.name == *field));
        // Exports that were joined repeat their header.
        let repeats_header = |row: &Row<'_>| {
            columns.iter().all(|column| {
                let (cell, title) = (row.cell(column.index), header.cell(column.index));
                cell.eq_ignore_ascii_case(title)
            })
        };
        let rows: Vec<_> = rows.iter().filter(|row| !row.is_empty() && !repeats_header(row)).collect();
        for column in &mut columns {
            let mut cells = rows.iter().map(|row| row.cell(column.index)).filter(|cell| !cell.is_empty());
            if has_relations && !RELATION_FIELDS.contains(&column.name.as_str()) && cells.next().is_some() {
                // It could be a misspelled end date.
                let title = header.cell(column.index);
                return Err(format!(
                    "a relation has no `{title}`; use --rename '{title}=valid_until' (or valid_from, or when), or --column '{title}=skip'"
                ));
            }
            let is_date = match column.name.as_str() {
                "valid_from" | "valid_until" if has_relations => true,
                name => !has_relations && !matches!(name, "type" | "id" | "name") && cells.all(looks_like_date),
            };
            column.kind = column.kind.or(is_date.then_some(Kind::Date));
        }
        Ok(Self { start, header, columns, rows, has_relations })
    }

    fn dates(&self) -> impl Iterator<Item = &str> {
        let columns = self.columns.iter().filter(|column| column.kind == Some(Kind::Date));
        columns.flat_map(|column| self.rows.iter().map(|row| row.cell(column.index)))
    }

    fn add(&self, row: &Row<'_>, reading: &Reading<'_>, place: &Place, batch: &mut Batch<'_>) -> Result<(), String> {
        // Data frames number their rows in a first column without a name.
        let is_row_number = |index, cell: &str| index == 0 && cell.parse::<usize>().is_ok();
        let mut filled = row.cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty());
        if let Some((index, cell)) =
            filled.find(|(index, cell)| self.header.cell(*index).is_empty() && !is_row_number(*index, cell))
        {
            return Err(format!(
                "`{cell}` is in column {}, which has no header; quote cells that contain the separator",
                index + 1
            ));
        }
        let cells = self.columns.iter().map(|column| (column, row.cell(column.index)));
        if let Some((column, cell)) = cells.clone().find(|(_, cell)| SPREADSHEET_ERRORS.contains(cell)) {
            return Err(format!(
                "`{}` has a failed or uncalculated formula, or a number of over 15 digits ({cell})",
                column.name
            ));
        }
        let field = |name: &str| cells.clone().find(|(column, _)| column.name == name).map(|(_, cell)| cell);
        if self.has_relations {
            let fields = RELATION_FIELDS.map(|name| field(name).unwrap_or_default());
            return batch.add_relation(batch::relation(fields, &reading.calendar)?, place);
        }
        let id = batch::object_id(field("type"), field("id").unwrap_or_default())?;
        let mut attributes = JsonMap::new();
        for (column, cell) in
            cells.clone().filter(|(column, cell)| !cell.is_empty() && !matches!(column.name.as_str(), "type" | "id"))
        {
            match (column.name.as_str(), reading.cell(&column.name, cell, column.kind)?) {
                ("attributes", Value::Object(nested)) => {
                    nested
                        .into_iter()
                        .try_for_each(|(name, value)| put_nested(&mut attributes, name, value, reading))?;
                }
                (name, value) => put(&mut attributes, name.to_owned(), value)?,
            }
        }
        batch.add_object(id, attributes, place)
    }
}

pub(super) fn put(attributes: &mut JsonMap, name: String, value: Value) -> Result<(), String> {
    match attributes.entry(name) {
        serde_json::map::Entry::Occupied(taken) => return Err(format!("`{}` is given twice", taken.key())),
        serde_json::map::Entry::Vacant(free) => free.insert(value),
    };
    Ok(())
}

/// Names under `attributes` are kept as written, except that `Active: false` must not leave someone active.
pub(super) fn put_nested(
    attributes: &mut JsonMap,
    name: String,
    value: Value,
    reading: &Reading<'_>,
) -> Result<(), String> {
    let name =
        Some(fold(&name)).filter(|name| matches!(name.as_str(), "active" | "available" | "absent")).unwrap_or(name);
    let value = reading.checked(&name, value)?;
    put(attributes, name, value)
}

/// Reads the tables of one file. Sheets without a header are taken for notes.
pub(super) fn read(tables: &[Table<'_>], columns: &Columns<'_>, batch: &mut Batch<'_>) -> Result<(), String> {
    let (mut layouts, mut has_header) = (Vec::new(), false);
    for Table { sheet, rows } in tables {
        let start = batch.start(sheet.as_deref(), "row");
        let find =
            |is_lenient| rows.iter().take(HEADER_WITHIN).position(|row| columns.is_header(&row.cells, is_lenient));
        match find(false).or_else(|| find(true)) {
            Some(index) => match Layout::new(&rows[index], &rows[index + 1..], columns, start.clone()) {
                Ok(layout) => layouts.push(layout),
                Err(cause) => batch.problems.note(&start.at(rows[index].number), Err(cause)),
            },
            None if rows.is_empty() || tables.len() == 1 => continue,
            None => {
                warn(&format!("{start}: the sheet is left out, since {NO_HEADER}"));
                continue;
            }
        }
        has_header = true;
    }
    let calendar = Calendar::new(columns.options, layouts.iter().flat_map(Layout::dates));
    let reading = Reading { calendar, has_decimal_comma: columns.options.decimal_comma };
    for layout in &layouts {
        if layout.rows.is_empty() && columns.options.sync {
            let cause = "no rows follow the header, and --sync does not trust an empty export";
            batch.problems.note(&layout.start.at(layout.header.number), Err(cause.into()));
        }
        for row in &layout.rows {
            let place = layout.start.at(row.number);
            let outcome = layout.add(row, &reading, &place, batch);
            batch.problems.note(&place, outcome);
        }
    }
    if has_header { Ok(()) } else { Err(NO_HEADER.into()) }
}
