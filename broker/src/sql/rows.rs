//! Putting questions to object views.

use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use futures_util::future::join_all;
use hallpass_metadata::{ObjectRef, ObjectView, Policy, RowCondition, TypeName};

use super::connection::Cell;
use super::databases::{Connected, Databases};
use super::object_view::{ObjectColumns, probe};
use super::role_view::MAX_ROWS;
use crate::model::{Answers, Error, ErrorKind, KnownRows, ObjectRow, ViewSchema, invalid_cursor};

const MAX_ROWS_OF_A_REQUEST: usize = 200_000;
const MAX_IDS_IN_A_QUERY: usize = 10_000;
/// A `SELECT *` can gain a column that a prohibition reads.
const COLUMNS_LIFETIME: Duration = Duration::from_secs(10);

fn unavailable(kind: &str, cause: impl std::fmt::Display) -> Error {
    ErrorKind::DatabaseUnavailable.because(format!("the object view `{kind}`: {cause}"))
}

/// What a database that ignores letter case and padding makes of an id.
fn loosely(id: &str) -> String {
    id.trim_end().to_lowercase()
}

/// The objects are sorted.
fn in_queries(objects: &[ObjectRef]) -> Vec<&[ObjectRef]> {
    objects.chunk_by(|one, other| one.kind() == other.kind()).flat_map(|all| all.chunks(MAX_IDS_IN_A_QUERY)).collect()
}

impl Databases {
    async fn run_on_view<T: Send + 'static, F>(
        &self,
        policy: &Policy,
        kind: &str,
        work: impl FnOnce(Arc<Connected>, ObjectView) -> F,
    ) -> Result<T, String>
    where
        F: Future<Output = Result<T, String>> + Send + 'static,
    {
        let (view, database) = policy.object_view(kind).ok_or("it has left the policy")?;
        self.run(&view.database, database, |connected| work(connected, view.clone())).await
    }

    async fn columns(&self, policy: &Policy, kind: &str) -> Result<Arc<ObjectColumns>, String> {
        self.run_on_view(policy, kind, |connected, view| async move { connected.inspect_objects(&view).await }).await
    }

    pub(super) async fn check_object_views(&self, old: &Policy, new: &Policy) -> Result<(), Error> {
        for (kind, view, database) in new.object_views() {
            if old.object_view(kind.as_str()) != Some((view, database)) {
                let refuse =
                    |cause| new.refuse_object_view(kind, format!("cannot use the object view `{kind}`: {cause}"));
                self.columns(new, kind.as_str()).await.map_err(refuse)?;
            }
        }
        Ok(())
    }

    pub(crate) async fn schemas<'p>(&self, policy: &'p Policy) -> Result<Vec<(&'p TypeName, Arc<ViewSchema>)>, Error> {
        let mut all = Vec::new();
        for (kind, ..) in policy.object_views() {
            let columns = self.columns(policy, kind.as_str()).await;
            all.push((kind, Arc::new(columns.map_err(|cause| unavailable(kind.as_str(), cause))?.schema())));
        }
        Ok(all)
    }

    /// The columns are asked for afresh, so that no filter is made for a database that is down.
    pub(super) async fn fetch_schemas(&self, policy: &Policy, kinds: Vec<String>, answers: &Answers) {
        for kind in kinds {
            let schema = self.columns(policy, &kind).await.map(|columns| Arc::new(columns.schema()));
            answers.insert_schema(kind.clone(), schema.map_err(|cause| unavailable(&kind, cause)));
        }
    }

    pub(super) async fn fetch_rows(
        &self,
        policy: &Policy,
        mut objects: Vec<ObjectRef>,
        answers: &Answers,
    ) -> Result<(), Error> {
        if answers.row_count() + objects.len() > MAX_ROWS_OF_A_REQUEST {
            return Err(ErrorKind::LimitExceeded
                .because(format!("one request may look up {MAX_ROWS_OF_A_REQUEST} rows in object views")));
        }
        objects.sort_unstable();
        let queries = in_queries(&objects);
        let fetching = Vec::from_iter(queries.iter().map(|objects| self.rows_of_one_type(policy, objects)));
        let found = join_all(fetching).await;
        queries.into_iter().zip(found).for_each(|(objects, found)| answers.insert_rows(objects, found));
        Ok(())
    }

    async fn rows_of_one_type(&self, policy: &Policy, objects: &[ObjectRef]) -> Result<KnownRows, Error> {
        let (kind, own) = (objects.first().map_or("", ObjectRef::kind), objects.to_vec());
        let fetched =
            self.run_on_view(policy, kind, |connected, view| async move { connected.look_up(&view, &own).await });
        let (rows, columns) = fetched.await.map_err(|cause| unavailable(kind, cause))?;
        let loose_ids = HashSet::from_iter(rows.keys().map(|id| loosely(id)));
        let is_respelt = |id: &str| columns.is_respelt_key(id) || loose_ids.contains(&loosely(id));
        let respelt = objects.iter().filter(|name| !rows.contains_key(name.id()) && is_respelt(name.id()));
        let respelt = Vec::from_iter(respelt.map(|name| {
            let cause = format!("`{name}` is not written as the view of `{kind}` writes its ids");
            (name.clone(), Err(ErrorKind::UnknownObject.because(cause)))
        }));
        let view = policy.object_view(kind).map(|(view, _)| view);
        let check_parent = |row: ObjectRow| match row.parent.iter().flatten().next() {
            Some(parent) if !view.is_some_and(|view| policy.may_be_parent(view, parent.kind())) => {
                Err(format!("its parent is `{parent}`, so `{}` must be among the view's `parents`", parent.kind()))
            }
            _ => Ok(Some(Arc::new(row))),
        };
        // Ids are compared exactly here, whatever the database's collation or its reading of `007`.
        let named = rows.into_iter().filter_map(|(id, row)| Some((ObjectRef::new(kind, &id).ok()?, row)));
        let checked = named.map(|(name, row)| {
            let row =
                row.and_then(check_parent).map_err(|fault| unavailable(kind, format!("the row of `{name}`: {fault}")));
            (name, row)
        });
        Ok(checked.chain(respelt).collect())
    }

    /// Up to `limit` ids in the view's order. They include those of all rows that meet the condition.
    pub(crate) async fn list_ids(
        &self,
        policy: &Policy,
        kind: &str,
        condition: &Arc<RowCondition>,
        after: Option<String>,
        limit: usize,
    ) -> Result<Vec<String>, Error> {
        let condition = Arc::clone(condition);
        let listed = self.run_on_view(policy, kind, |connected, view| async move {
            let Some(sql) = connected.object_columns(&view).await?.list(&condition, after.as_deref(), limit) else {
                return Ok(None);
            };
            let ids = connected.select(sql).await?.into_iter().map(|row| row.into_iter().next()?.into_text());
            Ok(Some(ids.collect::<Option<_>>().ok_or("an `object_id` is not UTF-8")?))
        });
        listed.await.map_err(|cause| unavailable(kind, cause))?.ok_or_else(invalid_cursor)
    }
}

impl Connected {
    async fn inspect_objects(&self, view: &ObjectView) -> Result<Arc<ObjectColumns>, String> {
        let described = self.pool.describe(probe(view)).await.map_err(|error| error.to_string())?;
        let mut columns = ObjectColumns::of(self.pool.dialect(), view, &described)?;
        if let Some(sql) = columns.sample() {
            columns.learn_from(&self.select(sql).await?);
        }
        let (columns, mut known) = (Arc::new(columns), self.object_columns.lock());
        known.retain(|(other, _, since)| other != view && since.elapsed() < COLUMNS_LIFETIME);
        known.push((view.clone(), Arc::clone(&columns), Instant::now()));
        Ok(columns)
    }

    async fn object_columns(&self, view: &ObjectView) -> Result<Arc<ObjectColumns>, String> {
        let is_current = |(other, _, since): &&(_, _, Instant)| other == view && since.elapsed() < COLUMNS_LIFETIME;
        let known = self.object_columns.lock().iter().find(is_current).map(|(_, columns, _)| Arc::clone(columns));
        match known {
            Some(columns) => Ok(columns),
            None => self.inspect_objects(view).await,
        }
    }

    async fn select(&self, sql: String) -> Result<Vec<Vec<Cell>>, String> {
        // The cause may be that a column has changed.
        self.pool.select(sql).await.inspect_err(|_| self.object_columns.lock().clear()).map_err(|it| it.to_string())
    }

    async fn look_up(
        &self,
        view: &ObjectView,
        objects: &[ObjectRef],
    ) -> Result<(HashMap<String, Result<ObjectRow, String>>, Arc<ObjectColumns>), String> {
        let (columns, mut found) = (self.object_columns(view).await?, HashMap::default());
        let Some(sql) = columns.look_up(objects) else { return Ok((found, columns)) };
        let rows = self.select(sql).await?;
        if rows.len() > MAX_ROWS {
            return Err(format!("it gave over {MAX_ROWS} rows for {} ids", objects.len()));
        }
        for (id, row) in rows.into_iter().filter_map(|row| columns.read(row)) {
            match found.entry(id) {
                Entry::Vacant(place) => _ = place.insert(row),
                Entry::Occupied(mut first) if *first.get() != row => {
                    _ = first.insert(Err("the view gives it twice, with other values".into()));
                }
                Entry::Occupied(_) => {}
            }
        }
        Ok((found, columns))
    }
}
