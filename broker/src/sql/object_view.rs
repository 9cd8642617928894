//! The SQL that looks rows up in an object view or lists them, and the reading of those rows.

use std::sync::Arc;

use foldhash::HashSet;
use hallpass_metadata::{
    ColumnKind, JsonMap, ObjectRef, ObjectView, RowCondition, RowField, RowOperator, check_json_limits,
};
use serde_json::Value;

use super::column::Column;
use super::connection::Cell;
use super::dialect::{Dialect, Key};
use super::role_view::MAX_ROWS;
use crate::model::{ObjectRow, ViewSchema};

const MAX_COLUMNS: usize = 200;
const SAMPLED_ROWS: usize = 100;
/// A longer list is left out of a search's query, which then lists more rows for decisions to sort out.
const MAX_LISTED_VALUES: usize = 20_000;

/// What a view's columns turned out to be.
pub(super) struct ObjectColumns {
    dialect: Dialect,
    source: String,
    id: (String, Key),
    /// SQLite's keys can be anything, whatever their column says.
    has_integer_key: bool,
    parent: Option<String>,
    attributes: Vec<Column>,
}

fn source(view: &ObjectView) -> String {
    format!("({}) AS object_view", view.query())
}

pub(super) fn probe(view: &ObjectView) -> String {
    format!("SELECT * FROM {} LIMIT 0", source(view))
}

impl ObjectColumns {
    pub(super) fn of(dialect: Dialect, view: &ObjectView, columns: &[(String, String)]) -> Result<Self, String> {
        let reference = |name: &str| format!("object_view.{}", dialect.quoted(name));
        let find = |wanted: &str| columns.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted));
        let names = || Vec::from_iter(columns.iter().map(|(name, _)| name.as_str())).join("`, `");
        let id =
            find("object_id").ok_or_else(|| format!("it must have the column `object_id`, and has `{}`", names()))?;
        let mut seen = HashSet::default();
        // SQLite tells a second `parent` from the first by making it `parent:1`.
        let unnumbered = columns.iter().map(|(name, _)| name.split(':').next().unwrap_or(name).to_lowercase());
        if let Some(name) = unnumbered.into_iter().find(|name| !seen.insert(name.clone())) {
            return Err(format!("it has the column `{name}` twice"));
        }
        let parent = find("parent");
        match parent.map(|(name, kind)| Key::of(dialect, name, kind)) {
            _ if columns.len() > MAX_COLUMNS => return Err(format!("it may have {MAX_COLUMNS} columns")),
            None if view.parents.is_some() => return Err("with `parents` it must have the column `parent`".into()),
            Some(Ok(Key::Integer | Key::Uuid) | Err(_)) => return Err(NOT_A_PARENT.into()),
            Some(_) if parent.is_some_and(|(_, kind)| kind == "INTEGER") => return Err(NOT_A_PARENT.into()),
            _ => {}
        }
        let others = columns.iter().filter(|column| *column != id && Some(*column) != parent);
        let key = Key::of(dialect, &id.0, &id.1)?;
        Ok(Self {
            dialect,
            source: source(view),
            id: (reference(&id.0), key),
            has_integer_key: key == Key::Integer || id.1 == "INTEGER",
            parent: parent.map(|(name, _)| reference(name)),
            attributes: others
                .map(|(name, kind)| Column::of(dialect, name, reference(name), kind).into_flag_if(view.is_flag(name)))
                .collect(),
        })
    }

    /// For [`Self::learn_from`], if a column has no type.
    pub(super) fn sample(&self) -> Option<String> {
        let columns = Vec::from_iter(self.attributes.iter().map(|column| column.reference.as_str())).join(", ");
        let is_needed = self.attributes.iter().any(|column| column.kind == ColumnKind::Untyped);
        is_needed.then(|| format!("SELECT {columns} FROM {} LIMIT {SAMPLED_ROWS}", self.source))
    }

    pub(super) fn learn_from(&mut self, rows: &[Vec<Cell>]) {
        for (index, column) in self.attributes.iter_mut().enumerate() {
            column.learn_from(rows.iter().filter_map(|row| row.get(index)));
        }
    }

    pub(super) fn schema(&self) -> ViewSchema {
        ViewSchema {
            has_parent: self.parent.is_some(),
            has_integer_key: self.has_integer_key,
            attributes: self.attributes.iter().map(|column| (Arc::clone(&column.name), column.kind)).collect(),
        }
    }

    /// Whether an app could read the id as a key that is written otherwise, as `012` for `12`.
    pub(super) fn is_respelt_key(&self, id: &str) -> bool {
        if self.has_integer_key {
            let is_number = id.trim().replace('_', "").parse::<f64>().is_ok_and(f64::is_finite);
            return is_number && !id.parse::<i128>().is_ok_and(|number| number.to_string() == id);
        }
        let digits = id.trim().trim_start_matches("urn:uuid:").replace(['-', '{', '}'], "");
        let is_uuid = digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        self.id.1 == Key::Uuid && is_uuid && !(Key::Uuid.can_hold(self.dialect, id) && id == id.to_ascii_lowercase())
    }

    /// Nothing, if no row can match.
    pub(super) fn look_up(&self, objects: &[ObjectRef]) -> Option<String> {
        let (Self { dialect, source, .. }, (id, key)) = (self, &self.id);
        let test = key.among(*dialect, id, objects.iter().map(ObjectRef::id))?;
        let keys = [id].into_iter().chain(&self.parent).map(|column| dialect.as_text(column));
        let selected = Vec::from_iter(keys.chain(self.attributes.iter().map(|column| column.selection.clone())));
        Some(format!("SELECT {} FROM {source} WHERE {test} LIMIT {}", selected.join(", "), MAX_ROWS + 1))
    }

    /// One row of [`Self::look_up`], by its id.
    pub(super) fn read(&self, cells: Vec<Cell>) -> Option<(String, Result<ObjectRow, String>)> {
        let mut cells = cells.into_iter();
        let id = cells.next()?.into_text()?;
        let parent = self.parent.as_ref().and_then(|_| cells.next()).map(read_parent).transpose();
        let row = parent.and_then(|parent| {
            let read = self.attributes.iter().zip(cells).map(|(it, cell)| Ok((Arc::clone(&it.name), it.read(cell)?)));
            let attributes: Vec<(Arc<str>, Option<Value>)> = read.collect::<Result<_, String>>()?;
            let all = attributes.iter().filter_map(|(name, value)| Some((name.to_string(), value.clone()?)));
            check_json_limits(&JsonMap::from_iter(all), "its attributes").map_err(|error| error.to_string())?;
            Ok(ObjectRow { parent, attributes })
        });
        Some((id, row))
    }

    /// The ids after one, of all rows that meet the condition and perhaps of more. Nothing, if no key can be `after`.
    pub(super) fn list(&self, condition: &RowCondition, after: Option<&str>, limit: usize) -> Option<String> {
        let (Self { dialect, source, .. }, (id, key)) = (self, &self.id);
        // Two ids that an order takes for the same could fall on both sides of a page's end.
        let (order, key) = match (dialect, key) {
            _ if self.has_integer_key => (id.clone(), Key::Integer),
            (_, Key::Uuid) => (id.clone(), Key::Uuid),
            (Dialect::MySql, _) => (format!("CAST({} AS BINARY)", dialect.as_text(id)), Key::Text),
            (Dialect::Sqlite, _) => (format!("{} COLLATE BINARY", dialect.as_text(id)), Key::Text),
            (Dialect::Postgres, _) => (dialect.as_text(id), Key::Text),
        };
        let start = match after {
            Some(after) => format!("{order} > {}", key.literal(*dialect, after)?),
            None => format!("{id} IS NOT NULL"),
        };
        let (selected, test) = (dialect.as_text(id), self.at_least(condition).unwrap_or_else(|| "TRUE".into()));
        Some(format!("SELECT {selected} FROM {source} WHERE {start} AND {test} ORDER BY {order} LIMIT {limit}"))
    }

    /// SQL that is true wherever the condition is. Nothing stands for every row.
    fn at_least(&self, condition: &RowCondition) -> Option<String> {
        let joined = |parts: Vec<String>, word| (!parts.is_empty()).then(|| format!("({})", parts.join(word)));
        let column = |field: &RowField| match field {
            RowField::Attribute(name) => self.attributes.iter().find(|column| *column.name == **name),
            _ => None,
        };
        match condition {
            // A long chain of operators can be too deep for the database.
            RowCondition::All(parts) | RowCondition::Any(parts) if parts.len() > MAX_COLUMNS => None,
            RowCondition::All(parts) => joined(parts.iter().filter_map(|part| self.at_least(part)).collect(), " AND "),
            RowCondition::Any(parts) => {
                joined(parts.iter().map(|part| self.at_least(part)).collect::<Option<_>>()?, " OR ")
            }
            RowCondition::IsNull(field) => Some(format!("{} IS NULL", column(field)?.reference)),
            RowCondition::IsNotNull(field) => Some(format!("{} IS NOT NULL", column(field)?.reference)),
            RowCondition::In(field, values) if values.len() <= MAX_LISTED_VALUES => {
                self.among(field, column(field), values)
            }
            RowCondition::Compare(field, RowOperator::Equal, value) => {
                self.among(field, column(field), std::slice::from_ref(value))
            }
            RowCondition::Compare(field, operator, Value::Number(number)) => {
                let operator = match operator {
                    RowOperator::Less | RowOperator::LessOrEqual => "<=",
                    RowOperator::Greater | RowOperator::GreaterOrEqual => ">=",
                    RowOperator::Equal | RowOperator::NotEqual => return None,
                };
                Some(format!("{} {operator} {number}", column(field)?.reference))
            }
            _ => None,
        }
    }

    fn among(&self, field: &RowField, column: Option<&Column>, values: &[Value]) -> Option<String> {
        let (dialect, texts) = (self.dialect, || values.iter().filter_map(Value::as_str));
        let (subject, literals): (_, Option<Vec<_>>) = match field {
            RowField::Id => {
                return Some(self.id.1.among(dialect, &self.id.0, texts()).unwrap_or_else(|| "FALSE".into()));
            }
            RowField::Parent(kind) => {
                (self.parent.clone()?, texts().map(|id| dialect.literal(&format!("{kind}:{id}"))).collect())
            }
            RowField::Attribute(_) => match column? {
                Column { kind: ColumnKind::Number | ColumnKind::Bool, reference, .. } => {
                    (reference.clone(), values.iter().map(|it| (!it.is_string()).then(|| it.to_string())).collect())
                }
                Column { kind: ColumnKind::Text | ColumnKind::PlainText, selection, .. } => {
                    (selection.clone(), texts().map(|text| dialect.literal(text)).collect())
                }
                _ => return None,
            },
        };
        Some(format!("{subject} IN ({})", literals.filter(|all| !all.is_empty())?.join(", ")))
    }
}

const NOT_A_PARENT: &str = "its column `parent` must be text like `customer:7`, as from `'customer:' || customer_id`";

fn read_parent(cell: Cell) -> Result<Option<ObjectRef>, String> {
    match cell {
        Cell::Null => Ok(None),
        // PostgreSQL's `CONCAT` leaves a null out.
        Cell::Text(text) if text.is_empty() || text.split_once(':').is_some_and(|(_, id)| id.is_empty()) => Ok(None),
        other => other.into_text().and_then(|text| text.parse().ok()).map(Some).ok_or_else(|| NOT_A_PARENT.into()),
    }
}
