//! How the sources of an import are read and compared.

use encoding_rs::Encoding;
use hallpass_metadata::{Label, RelationName, TypeName};
use jiff::tz::TimeZone;

/// The default guesses all that it safely can, and removes only what a source lists under `remove`.
pub(crate) struct Options {
    /// With a name, the import changes only the attributes and relations that it brings or has brought.
    pub source: Option<Label>,
    /// The source only adds to objects that others bring. It creates and removes none.
    pub existing_only: bool,
    /// Also removes what is not listed: what a named source has brought, or else all of the listed types and relations.
    pub sync: bool,
    /// How many objects and relations a sync may remove. It replaces the guard against incomplete exports.
    pub max_removals: Option<usize>,
    /// Overrules a file's name and content, except that a zip archive is always read as a workbook.
    pub format: Option<Format>,
    /// For files without a byte-order mark.
    pub encoding: Option<&'static Encoding>,
    pub separator: Option<char>,
    /// The sheets of a workbook to read. If empty, all visible ones.
    pub sheets: Vec<String>,
    /// For dates such as `03/04/2025`. Without it, the source's other dates decide, or the date is refused.
    pub date_order: Option<DateOrder>,
    /// For times that name no offset.
    pub timezone: TimeZone,
    /// Numbers are written like `1.234,5`.
    pub decimal_comma: bool,
    /// Headers or names, each with the type of its column. One that no source has is a problem.
    pub column_types: Vec<(String, ColumnType)>,
    /// Headers, each with the name to read it under. One that no source has is a problem.
    pub renames: Vec<(String, String)>,
    /// For objects that come without one.
    pub object_type: Option<TypeName>,
    /// One that no source has is a problem.
    pub foreign_keys: Vec<ForeignKey>,
}

/// A column with the ids of other objects, which stands for a relation from each row's object.
#[derive(Clone)]
pub(crate) struct ForeignKey {
    pub column: String,
    pub relation: RelationName,
    pub target: TypeName,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            source: None,
            existing_only: false,
            object_type: None,
            foreign_keys: Vec::new(),
            sync: false,
            max_removals: None,
            format: None,
            encoding: None,
            separator: None,
            sheets: Vec::new(),
            date_order: None,
            timezone: TimeZone::UTC,
            decimal_comma: false,
            column_types: Vec::new(),
            renames: Vec::new(),
        }
    }
}

impl Options {
    /// Whether a sync takes all stored objects of the listed types for its own.
    pub(super) fn syncs_whole_types(&self) -> bool {
        self.sync && self.source.is_none()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Csv,
    Xlsx,
    Json,
    Yaml,
}

/// The order of day, month and year in a date.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// How the cells of a column are read, in place of a guess from each cell's text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ColumnType {
    Text,
    Number,
    Boolean,
    Date,
    Json,
    Skip,
}
