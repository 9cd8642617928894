//! Questions to role views and object views, and the answers that one request has so far.
//!
//! Rules never wait. So an evaluation that needs a database notes its question and fails. The question is then put, and
//! the evaluation runs again with the answer at hand.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use hallpass_metadata::{Label, ObjectRef};
use jiff::Timestamp;
use parking_lot::Mutex;

use super::error::{Error, ErrorKind};
use super::object_view::{KnownRows, RowLookup, ViewSchema};

/// One question to a role view. Of user, object and role, two are given.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Question {
    pub view: Label,
    pub user: Option<ObjectRef>,
    pub object: Option<ObjectRef>,
    pub role: Option<String>,
    /// Nothing for the present.
    pub as_of: Option<Timestamp>,
}

#[derive(Debug)]
pub(crate) struct Row {
    pub user: ObjectRef,
    pub object: ObjectRef,
    /// Nothing if the view has no such column, and so serves whichever role names it.
    pub role: Option<String>,
}

type Rows = Result<Arc<HashSet<(ObjectRef, ObjectRef, Option<String>)>>, Error>;

/// What the databases have said during one request. Nothing is kept for the next.
#[derive(Default)]
pub(crate) struct Answers(Mutex<State>);

#[derive(Default)]
struct State {
    known: HashMap<Question, Rows>,
    wanted: HashSet<Question>,
    /// The views whose database has failed, and how.
    failed_views: HashMap<Label, Error>,
    /// A result that was reached without the wanted answers is not good enough.
    requires_answers: bool,
    /// Boxed, since most requests have none.
    objects: Option<Box<ObjectState>>,
}

#[derive(Default)]
struct ObjectState {
    /// Those that were looked up for a whole batch.
    shared: Option<Arc<KnownRows>>,
    rows: KnownRows,
    schemas: HashMap<String, Result<Arc<ViewSchema>, Error>>,
    wanted_rows: HashSet<ObjectRef>,
    wanted_schemas: HashSet<String>,
    /// The types whose database has failed, and how.
    failed_types: HashMap<String, Error>,
}

/// What is to be asked before an evaluation runs again.
#[derive(Default)]
pub(crate) struct Pending {
    pub questions: Vec<Question>,
    pub rows: Vec<ObjectRef>,
    /// The types whose views' columns are wanted.
    pub schemas: Vec<String>,
}

impl Pending {
    pub(crate) fn is_empty(&self) -> bool {
        self.questions.is_empty() && self.rows.is_empty() && self.schemas.is_empty()
    }
}

pub(crate) fn not_queried() -> Error {
    ErrorKind::DatabaseUnavailable.because("a view's database has not been asked")
}

impl Answers {
    pub(crate) fn starting_with(rows: Option<&Arc<KnownRows>>) -> Self {
        let objects = rows.map(|rows| Box::new(ObjectState { shared: Some(Arc::clone(rows)), ..Default::default() }));
        Self(Mutex::new(State { objects, ..State::default() }))
    }

    fn with_objects<T>(&self, work: impl FnOnce(&mut ObjectState) -> T) -> T {
        work(self.0.lock().objects.get_or_insert_default())
    }

    pub(crate) fn row(&self, object: &ObjectRef) -> RowLookup {
        self.with_objects(|state| {
            let known = state.shared.iter().map(Arc::as_ref).chain([&state.rows]).find_map(|rows| rows.get(object));
            // Once a view has failed, the request's other rows are spared the same time-out.
            known.cloned().or_else(|| state.failed_types.get(object.kind()).cloned().map(Err)).unwrap_or_else(|| {
                state.wanted_rows.insert(object.clone());
                Err(not_queried())
            })
        })
    }

    pub(crate) fn schema(&self, kind: &str) -> Result<Arc<ViewSchema>, Error> {
        self.with_objects(|state| {
            state.schemas.get(kind).cloned().unwrap_or_else(|| {
                state.wanted_schemas.insert(kind.to_owned());
                Err(not_queried())
            })
        })
    }

    /// The objects are of one type, and `found` is what its database said of them.
    pub(crate) fn insert_rows(&self, objects: &[ObjectRef], found: Result<KnownRows, Error>) {
        self.with_objects(|state| match found {
            Ok(mut found) => {
                state.rows.extend(objects.iter().map(|name| (name.clone(), found.remove(name).unwrap_or(Ok(None)))));
            }
            Err(error) => {
                state.rows.extend(objects.iter().map(|name| (name.clone(), Err(error.clone()))));
                state.failed_types.extend(objects.first().map(|name| (name.kind().to_owned(), error)));
            }
        });
    }

    pub(crate) fn insert_schema(&self, kind: String, schema: Result<Arc<ViewSchema>, Error>) {
        self.with_objects(|state| state.schemas.insert(kind, schema));
    }

    pub(crate) fn known_rows(&self) -> KnownRows {
        self.with_objects(|state| state.rows.clone())
    }

    pub(crate) fn row_count(&self) -> usize {
        self.0.lock().objects.as_ref().map_or(0, |state| state.rows.len())
    }

    /// Forgets the questions to role views, and tells whether rows are wanted.
    pub(crate) fn keep_only_wanted_rows(&self) -> bool {
        self.0.lock().wanted.clear();
        self.has_pending()
    }

    /// Whether every database has answered what it was asked. An error that remains is then a fault of some row.
    pub(crate) fn is_complete(&self) -> bool {
        let has_failed = |state: &State| {
            !state.failed_views.is_empty() || state.objects.as_ref().is_some_and(|it| !it.failed_types.is_empty())
        };
        !self.has_pending() && !has_failed(&self.0.lock())
    }

    fn rows(&self, question: Question) -> Rows {
        let mut state = self.0.lock();
        state.known.get(&question).cloned().unwrap_or_else(|| {
            state.wanted.insert(question);
            Err(not_queried())
        })
    }

    /// The other end of each row, for a question with a role and one end.
    pub(crate) fn others(&self, question: Question) -> Result<Vec<ObjectRef>, Error> {
        let wants_users = question.user.is_none();
        Ok(self
            .rows(question)?
            .iter()
            .map(|(user, object, _)| if wants_users { user } else { object }.clone())
            .collect())
    }

    /// Whether there is a row, for a question with all three parts.
    pub(crate) fn holds(&self, question: Question) -> Result<bool, Error> {
        let Some((user, object)) = question.user.clone().zip(question.object.clone()) else { return Ok(false) };
        // A search has already listed one end, and each of its many checks is answered from that list.
        let listings = [Question { user: None, ..question.clone() }, Question { object: None, ..question.clone() }];
        let listed = listings.iter().find_map(|listing| self.0.lock().known.get(listing).cloned());
        let role = question.role.clone();
        let rows = listed.unwrap_or_else(|| self.rows(Question { role: None, ..question }))?;
        Ok([role, None].into_iter().any(|role| rows.contains(&(user.clone(), object.clone(), role))))
    }

    pub(crate) fn require_answers(&self) {
        self.0.lock().requires_answers = true;
    }

    /// The questions to put before trying again. A success needs none, unless someone insisted.
    pub(crate) fn take_pending(&self, has_succeeded: bool) -> Pending {
        let mut state = self.0.lock();
        let mut pending = Pending { questions: state.wanted.drain().collect(), ..Pending::default() };
        if let Some(objects) = &mut state.objects {
            (pending.rows, pending.schemas) =
                (objects.wanted_rows.drain().collect(), objects.wanted_schemas.drain().collect());
        }
        if !std::mem::take(&mut state.requires_answers) && has_succeeded { Pending::default() } else { pending }
    }

    pub(crate) fn has_pending(&self) -> bool {
        let state = self.0.lock();
        !state.wanted.is_empty()
            || state.objects.as_ref().is_some_and(|it| !it.wanted_rows.is_empty() || !it.wanted_schemas.is_empty())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.lock().known.len()
    }

    /// How the view's database has failed during this request, if it has.
    pub(crate) fn failure_of(&self, view: &Label) -> Option<Error> {
        self.0.lock().failed_views.get(view).cloned()
    }

    pub(crate) fn insert(&self, question: Question, rows: Result<Vec<Row>, Error>) {
        let rows: Rows = rows
            .map(|rows| Arc::new(rows.into_iter().map(|Row { user, object, role }| (user, object, role)).collect()));
        let mut state = self.0.lock();
        if let Some(error) = rows.as_ref().err().filter(|error| error.kind() == ErrorKind::DatabaseUnavailable) {
            state.failed_views.insert(question.view.clone(), error.clone());
        }
        state.known.insert(question, rows);
    }
}
