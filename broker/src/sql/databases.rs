//! Putting questions to the policy's databases.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use futures_util::StreamExt;
use hallpass_metadata::{Database, Label, ObjectView, Policy, RoleView, Secret};
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::connection::Pool;
use super::object_view::ObjectColumns;
use super::role_view::{self, MAX_ROWS, ViewColumns};
use crate::model::{Answers, Error, ErrorKind, Pending, Question, Row};

const CONCURRENT_QUESTIONS: usize = 8;
const MAX_QUESTIONS: usize = 20_000;

type ReadSecret = fn(&Secret) -> Result<String, Error>;

pub(super) struct Connected {
    /// What the pool was opened with.
    settings: (Database, String),
    pub pool: Pool,
    known_columns: Mutex<Vec<(RoleView, ViewColumns)>>,
    /// Each with when it was asked for.
    pub object_columns: Mutex<Vec<(ObjectView, Arc<ObjectColumns>, Instant)>>,
}

pub(crate) struct Databases {
    /// Connections belong to one runtime, and requests come from many.
    runtime: Handle,
    read_secret: ReadSecret,
    connected: Mutex<HashMap<Label, Arc<Connected>>>,
}

/// Whether a rule wants only the view's rows of another role. Without a `role` column it would get them all.
fn picks_by_role(policy: &Policy, view: &Label) -> bool {
    policy.roles().any(|(name, role)| {
        role.rules()
            .iter()
            .any(|rule| rule.sql.as_ref() == Some(view) && rule.sql_role.as_deref() != Some(name.as_str()))
    })
}

impl Databases {
    pub(crate) fn new(read_secret: ReadSecret) -> Self {
        Self { runtime: Handle::current(), read_secret, connected: Mutex::default() }
    }

    /// The secret is read each time, so a new password is used without a restart.
    fn connect(&self, name: &Label, database: &Database) -> Result<Arc<Connected>, String> {
        let settings = (database.clone(), (self.read_secret)(&database.url).map_err(|error| error.to_string())?);
        let (mut connected, _runtime) = (self.connected.lock(), self.runtime.enter());
        if let Some(known) = connected.get(name).filter(|known| known.settings == settings) {
            return Ok(Arc::clone(known));
        }
        let (pool, (known_columns, object_columns)) =
            (Pool::open(&settings.1, database.connections, database.timeout.into())?, Default::default());
        let new = Arc::new(Connected { pool, settings, known_columns, object_columns });
        connected.insert(name.clone(), Arc::clone(&new));
        Ok(new)
    }

    pub(super) async fn run<T: Send + 'static, F>(
        &self,
        name: &Label,
        database: &Database,
        work: impl FnOnce(Arc<Connected>) -> F,
    ) -> Result<T, String>
    where
        F: Future<Output = Result<T, String>> + Send + 'static,
    {
        let (timeout, work) = (database.timeout, work(self.connect(name, database)?));
        let task = self.runtime.spawn(async move { tokio::time::timeout(timeout.into(), work).await });
        task.await
            .map_err(|error| error.to_string())?
            .map_err(|_| format!("its database gave no answer within {timeout}"))?
    }

    /// Checks the columns of the views that `new` adds or changes. The others are not asked, so a database that is down
    /// does not stand in the way of changing something else.
    pub(crate) async fn check(&self, old: &Policy, new: &Policy) -> Result<(), Error> {
        for (name, view, database) in new.role_views() {
            let needs_role = picks_by_role(new, name);
            if old.role_view(name) == Some((view, database)) && (!needs_role || picks_by_role(old, name)) {
                continue;
            }
            let own = view.clone();
            let checked = self.run(&view.database, database, |connected| async move { connected.inspect(&own).await });
            checked
                .await
                .and_then(|view_columns| match needs_role && view_columns.role.is_none() {
                    true => Err("a rule has `sql_role`, so it must have the column `role`".to_owned()),
                    false => Ok(()),
                })
                .map_err(|cause| new.refuse_role_view(name, format!("cannot use the role view `{name}`: {cause}")))?;
        }
        self.check_object_views(old, new).await
    }

    /// Adds the answers, or the failures, to `answers`.
    pub(crate) async fn query(
        &self,
        policy: &Policy,
        Pending { questions, rows, schemas }: Pending,
        now: Timestamp,
        answers: &Answers,
    ) -> Result<(), Error> {
        if answers.len() + questions.len() > MAX_QUESTIONS {
            return Err(ErrorKind::LimitExceeded
                .because(format!("one request may put {MAX_QUESTIONS} questions to role views")));
        }
        // Once a view has failed, the request's other questions to it are spared the same time-out.
        let failure = |question: &Question| answers.failure_of(&question.view);
        let each = futures_util::stream::iter(questions).for_each_concurrent(CONCURRENT_QUESTIONS, |question| async {
            let rows = match failure(&question) {
                Some(error) => Err(error),
                None => self.answer(policy, &question, now).await,
            };
            answers.insert(question, rows);
        });
        each.await;
        self.fetch_schemas(policy, schemas, answers).await;
        self.fetch_rows(policy, rows, answers).await
    }

    async fn answer(&self, policy: &Policy, question: &Question, now: Timestamp) -> Result<Vec<Row>, Error> {
        let unavailable = |cause: String| {
            ErrorKind::DatabaseUnavailable.because(format!("the role view `{}`: {cause}", question.view))
        };
        let (view, database) =
            policy.role_view(&question.view).ok_or_else(|| unavailable("it has left the policy".into()))?;
        let (own_view, own_question) = (view.clone(), question.clone());
        let fetched = self.run(&view.database, database, |connected| async move {
            connected.fetch(&own_view, &own_question, now).await
        });
        let rows = fetched.await.map_err(unavailable)?;
        if rows.len() > MAX_ROWS {
            return Err(ErrorKind::LimitExceeded
                .because(format!("the role view `{}` gave over {MAX_ROWS} rows", question.view)));
        }
        Ok(rows.into_iter().filter_map(|row| role_view::read_row(view, question, row)).collect())
    }
}

impl Connected {
    async fn inspect(&self, view: &RoleView) -> Result<ViewColumns, String> {
        let dialect = self.pool.dialect();
        ViewColumns::of(
            dialect,
            &self.pool.describe(role_view::probe(view, dialect)).await.map_err(|error| error.to_string())?,
        )
    }

    async fn fetch(
        &self,
        view: &RoleView,
        question: &Question,
        now: Timestamp,
    ) -> Result<Vec<[Option<String>; 3]>, String> {
        let known = self
            .known_columns
            .lock()
            .iter()
            .find(|(other, _)| other == view)
            .map(|(_, view_columns)| view_columns.clone());
        let view_columns = match known {
            Some(view_columns) => view_columns,
            None => self
                .inspect(view)
                .await
                .inspect(|view_columns| self.known_columns.lock().push((view.clone(), view_columns.clone())))?,
        };
        let time = role_view::time_text(question.as_of.unwrap_or(now));
        let Some((sql, time)) = time.and_then(|time| Some((view_columns.select(view, question, &time)?, time))) else {
            return Ok(Vec::new());
        };
        let [user, object] =
            [&question.user, &question.object].map(|name| name.as_ref().map_or("", |name| name.id()).to_owned());
        let fetched = self.pool.fetch(sql, [time, user, object, question.role.clone().unwrap_or_default()]).await;
        // The cause may be that a column changed its type.
        fetched.inspect_err(|_| self.known_columns.lock().clear()).map_err(|error| error.to_string())
    }
}
