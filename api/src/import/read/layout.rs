//! What the columns under one header mean, and so what each row says.

use hallpass_metadata::JsonMap;
use serde_json::Value;

use super::cells::{CellParser, decimal, insert_nested, insert_once, round_trip_number};
use super::columns::ColumnResolver;
use super::dates::looks_like_date;
use super::fields::{RELATION_FIELDS, parse_object_id, parse_relation};
use super::foreign_keys::{self, is_null};
use super::lookalikes::{misplaced_attributes, resembles_attributes};
use super::table::Row;
use crate::import::dataset::Dataset;
use crate::import::problems::{Location, Problems};
use crate::import::{ColumnType, Context, ForeignKey};

const MAX_COLUMNS: usize = 1_000;
/// The last words of columns that cannot restrict a relation. Any other could be a misspelled end date.
const COMMENT_COLUMNS: [&str; 7] = ["comment", "note", "remark", "description", "reason", "source", "name"];
/// What a failed formula leaves in its cell. Stored as text, it would pass for a value.
const SPREADSHEET_ERRORS: [&str; 9] =
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"];

struct Column {
    index: usize,
    name: String,
    kind: Option<ColumnType>,
    /// Most of its cells are dates.
    has_dates: bool,
    foreign_key: Option<ForeignKey>,
}

impl Column {
    /// Whether the column's type is guessed from its cells.
    fn is_inferred(&self) -> bool {
        self.kind.is_none()
            && self.foreign_key.is_none()
            && !matches!(self.name.as_str(), "type" | "id" | "name" | "active" | "available")
    }

    fn kind_of(&self, cell: &str) -> Option<ColumnType> {
        self.kind.or_else(|| (self.has_dates && looks_like_date(cell)).then_some(ColumnType::Date))
    }

    fn is_comment(&self) -> bool {
        let last_word = self.name.rsplit('_').next().unwrap_or_default();
        self.name == "id" || COMMENT_COLUMNS.contains(&last_word.trim_end_matches('s'))
    }
}

/// Such as `1.234`, but not `0.234` or `1.23`.
fn could_be_thousands(cell: &str) -> bool {
    let parts = cell.trim_start_matches('-').split_once('.');
    parts.is_some_and(|(whole, rest)| whole.len() <= 3 && !whole.starts_with('0') && rest.len() == 3)
}

/// Such as `$120` or `12 %`, which no condition can compare with a number.
fn has_unit(cell: &str) -> bool {
    let amount = cell.trim_matches(['$', '€', '£', '¥', '%']);
    amount != cell && amount.trim().parse::<f64>().is_ok()
}

/// A table without a type column is a database's dump, which spells its nulls out.
fn is_blank(cell: &str, context: Context<'_>) -> bool {
    cell.is_empty() || (context.options.object_type.is_some() && is_null(cell))
}

/// A table's header, understood, and the rows under it.
pub(super) struct Layout<'a> {
    pub start: Location,
    pub header: &'a Row<'a>,
    columns: Vec<Column>,
    pub rows: Vec<&'a Row<'a>>,
    has_relations: bool,
}

impl<'a> Layout<'a> {
    pub(super) fn new(
        header: &'a Row<'a>,
        rows: &'a [Row<'a>],
        names: &ColumnResolver<'_>,
        start: Location,
    ) -> Result<Self, String> {
        let mut columns: Vec<Column> = Vec::new();
        for (index, title) in header.cells.iter().enumerate().filter(|(_, title)| !title.is_empty()) {
            let (name, kind) = names.resolve(title)?;
            if columns.len() == MAX_COLUMNS {
                return Err(format!("a table may have {MAX_COLUMNS} columns"));
            } else if kind != Some(ColumnType::Skip) && columns.iter().any(|other| other.name == name) {
                return Err(format!("two columns are named `{name}`; give one another name with --rename"));
            } else if kind != Some(ColumnType::Skip) {
                let foreign_key = names.foreign_key(title, &name).cloned();
                columns.push(Column { index, name, kind, has_dates: false, foreign_key });
            }
        }
        let has_relations = RELATION_FIELDS[..3].iter().all(|field| columns.iter().any(|column| column.name == *field));
        if !has_relations {
            let titles = columns.iter().map(|column| (header.cell(column.index), column.name.as_str()));
            names.warn_of_lookalikes(titles, &start.at(header.number));
        }
        // Exports that were joined repeat their header.
        let repeats_header = |row: &Row<'_>| {
            columns.iter().all(|column| {
                let (cell, title) = (row.cell(column.index), header.cell(column.index));
                cell.eq_ignore_ascii_case(title)
            })
        };
        let rows: Vec<_> = rows.iter().filter(|row| !row.is_empty() && !repeats_header(row)).collect();
        for column in &mut columns {
            let cells = rows.iter().map(|row| row.cell(column.index)).filter(|cell| !cell.is_empty());
            if has_relations
                && !RELATION_FIELDS.contains(&column.name.as_str())
                && !column.is_comment()
                && cells.clone().next().is_some()
            {
                let title = header.cell(column.index);
                return Err(format!(
                    "a relation has no `{title}`; use --rename '{title}=valid_until' (or valid_from, or when), or --column '{title}=skip'"
                ));
            }
            // Dates are recognised by the column, so that one cell of free text that looks like a date is not
            // rewritten.
            column.has_dates = match has_relations {
                true => column.name.starts_with("valid_"),
                false => {
                    column.is_inferred()
                        && cells.clone().filter(|cell| looks_like_date(cell)).count() * 2 >= cells.count()
                }
            };
        }
        Ok(Self { start, header, columns, rows, has_relations })
    }

    pub(super) fn dates(&self) -> impl Iterator<Item = &str> {
        let columns = self.columns.iter().filter(|column| column.has_dates || column.kind == Some(ColumnType::Date));
        columns.flat_map(|column| self.rows.iter().map(|row| row.cell(column.index)))
    }

    /// Refuses columns in which a point could group thousands, and warns of those that are only partly numbers or dates.
    pub(super) fn check_types(&self, dots_may_group_thousands: bool, context: Context<'_>, problems: &mut Problems) {
        let (has_decimal_comma, observer) = (context.options.decimal_comma, context.observer);
        for column in
            self.columns.iter().filter(|column| column.is_inferred() && !self.has_relations && !has_decimal_comma)
        {
            let cells = self
                .rows
                .iter()
                .map(|row| (row.number, row.cell(column.index)))
                .filter(|(_, cell)| !is_blank(cell, context));
            let is_amount = context.vocabulary.numbers.contains(&column.name);
            let is_number = |cell: &str| round_trip_number(cell).is_some() || (is_amount && decimal(cell).is_some());
            // One cell such as `1.23` proves that the points of its column are decimal ones. If all are like `1.234`,
            // and the separator suggests a locale that groups with points, nothing tells the two readings apart.
            let (name, mut dotted) =
                (&column.name, cells.clone().filter(|(_, cell)| cell.contains('.') && cell.parse::<f64>().is_ok()));
            if dots_may_group_thousands
                && let Some((row, cell)) = dotted.clone().next()
                && dotted.all(|(_, cell)| could_be_thousands(cell))
            {
                let cause = format!(
                    "`{name}`: the point in `{cell}` is ambiguous; use --decimal-comma if it groups thousands, or --column {name}=number"
                );
                problems.add_at(&self.start.at(row), Err(cause));
            } else if column.has_dates {
                if let Some((row, cell)) = cells.clone().find(|(_, cell)| !looks_like_date(cell)) {
                    observer.warn(&format!("{}: `{cell}` is not a date, unlike most of `{name}`", self.start.at(row)));
                }
            } else if let Some((row, cell)) = cells.clone().find(|(_, cell)| !is_number(cell))
                && !cell.contains(',')
                && (cell.parse::<f64>().is_ok_and(|_| cell.contains('.'))
                    || has_unit(cell)
                    || cells.clone().any(|(_, cell)| round_trip_number(cell).is_some()))
            {
                observer.warn(&format!(
                    "{}: `{cell}` is kept as text; --column {name}=number or {name}=text gives the column one type",
                    self.start.at(row)
                ));
            }
        }
    }

    /// Adds what one row says. A cell under no header fails it, since that usually means that the cells have shifted.
    pub(super) fn add(
        &self,
        row: &Row<'_>,
        parser: &CellParser<'_>,
        location: &Location,
        dataset: &mut Dataset<'_>,
    ) -> Result<(), String> {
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
            return dataset.add_relation(parse_relation(fields, &parser.date_parser)?, location);
        }
        let context = dataset.context;
        let kind = field("type").or(context.options.object_type.as_ref().map(AsRef::as_ref));
        let id = parse_object_id(kind, field("id").unwrap_or_default())?;
        for (key, cell) in cells.clone().filter_map(|(column, cell)| Some((column.foreign_key.as_ref()?, cell))) {
            foreign_keys::add(key, &id, cell, location, dataset)?;
        }
        let cells = cells.filter(|(column, cell)| column.foreign_key.is_none() && !is_blank(cell, context));
        let mut attributes = JsonMap::new();
        for (column, cell) in cells.filter(|(column, _)| !matches!(column.name.as_str(), "type" | "id")) {
            let kind = column.kind_of(cell);
            let is_number =
                row.decimal_cells.contains(&column.index) && (column.is_inferred() || kind == Some(ColumnType::Number));
            // A workbook's number has a point in any locale, and the parser was told to expect a comma.
            let cell = if is_number && parser.has_decimal_comma { &cell.replace('.', ",") } else { cell };
            match (column.name.as_str(), parser.cell(&column.name, cell, kind)?) {
                ("attributes", Value::Object(nested)) => {
                    nested
                        .into_iter()
                        .try_for_each(|(name, value)| insert_nested(&mut attributes, name, value, parser))?;
                }
                (name, Value::Object(_)) if kind.is_none() && resembles_attributes(name) => {
                    return Err(misplaced_attributes(name));
                }
                (name, value) => insert_once(&mut attributes, name.to_owned(), value)?,
            }
        }
        dataset.add_object(id, attributes, location)
    }
}
