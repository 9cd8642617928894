//! What an object view's database says: the view's columns, and its rows.

use std::sync::Arc;

use foldhash::HashMap;
use hallpass_metadata::{ColumnKind, ObjectRef};
use serde_json::Value;

use super::error::Error;

/// What a view's columns turned out to be.
#[derive(Debug)]
pub(crate) struct ViewSchema {
    pub has_parent: bool,
    pub has_integer_key: bool,
    pub attributes: Vec<(Arc<str>, ColumnKind)>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct ObjectRow {
    /// Nothing if the view has no such column, so that the object stays where it is stored.
    pub parent: Option<Option<ObjectRef>>,
    /// Every other column. A null has no value.
    pub attributes: Vec<(Arc<str>, Option<Value>)>,
}

/// An object's row, if it has one. It fails if the database did, or if the row cannot be read.
pub(crate) type RowLookup = Result<Option<Arc<ObjectRow>>, Error>;

pub(crate) type KnownRows = HashMap<ObjectRef, RowLookup>;
