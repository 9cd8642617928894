//! Lists of rows: a filter for the app's own query, a search through an object view, and the rows of a batch.

use std::sync::Arc;
use std::time::Instant;

use hallpass_metadata::{ObjectRef, RowCondition};

use super::fresh::Fresh;
use crate::engine::access::batch::{allowed_among, rows_needed};
use crate::engine::access::search::candidates_without_rows;
use crate::engine::filter::permitted_rows;
use crate::model::{AccessRequest, Error, ErrorKind, Filter, Page, PageRequest, cursor, invalid_cursor};

/// For one page of a search. It then ends early, with a cursor.
const MAX_EXAMINED: usize = 50_000;
const MIN_STEP: usize = 100;
const MAX_STEP: usize = 5_000;

/// A search goes through the view in the order of its key, and then through the objects that have no row.
const IN_VIEW: &str = "row ";
const WITHOUT_ROW: &str = "stored ";

/// A page that is being filled. Each item has its cursor's key.
struct Gathered {
    items: Vec<(String, ObjectRef)>,
    limit: usize,
    examined: usize,
}

impl Gathered {
    /// It grows while few candidates are allowed.
    fn step(&self) -> usize {
        (self.limit + 1).max(self.examined).clamp(MIN_STEP, MAX_STEP)
    }

    /// The page, if it is full or has taken long enough. `last` is the key of the last candidate so far.
    fn finished(&mut self, last: &str) -> Option<Page<ObjectRef>> {
        let next = match self.items.len() > self.limit {
            true => cursor(&self.items[self.limit - 1].0),
            false => (self.examined >= MAX_EXAMINED).then(|| cursor(last))?,
        };
        Some(self.page(Some(next)))
    }

    fn page(&mut self, next: Option<String>) -> Page<ObjectRef> {
        Page { items: self.items.drain(..).take(self.limit).map(|(_, name)| name).collect(), next }
    }
}

impl Fresh {
    /// The condition that a row of the resource's type meets exactly if the request would be allowed on it. The
    /// resource's id is ignored. It fails with `InexpressibleRule` rather than leave a rule out.
    pub async fn filter(&self, request: AccessRequest) -> Result<Filter, Error> {
        request.check_limits()?;
        self.read_on_blocking_thread(move |replica, snapshot| {
            Filter::of(permitted_rows(snapshot, &replica.tickets, &request)?)
        })
        .await
    }

    /// Looks up the rows that decisions on these requests need, with one query for each type. Decide on them with what
    /// is returned. `requests` may be called several times, and spares a large batch being in memory all at once.
    pub async fn with_rows_for<I: Iterator<Item = AccessRequest>>(
        &self,
        requests: impl Fn() -> I + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        let rows =
            self.read_on_blocking_thread(move |replica, snapshot| rows_needed(snapshot, &replica.tickets, requests()));
        let rows = Some(Arc::new(rows.await?));
        Ok(Self { rows, now: self.now.checked_add(started.elapsed()).unwrap_or(self.now), ..self.clone() })
    }

    pub(super) async fn search_rows(
        &self,
        request: AccessRequest,
        page: PageRequest,
    ) -> Result<Page<ObjectRef>, Error> {
        let request = Arc::new(request);
        let mut gathered = Gathered { items: Vec::new(), limit: page.limit, examined: 0 };
        let after_stored = page.after.as_deref().and_then(|key| key.strip_prefix(WITHOUT_ROW)).map(str::to_owned);
        if after_stored.is_none() {
            let after = page.after.as_deref().map(|key| key.strip_prefix(IN_VIEW).ok_or_else(invalid_cursor));
            if let Some(page) = self.gather_rows(&request, after.transpose()?.map(str::to_owned), &mut gathered).await?
            {
                return Ok(page);
            }
        }
        let own = Arc::clone(&request);
        let candidates = self.read_on_blocking_thread(move |replica, snapshot| {
            candidates_without_rows(snapshot, &replica.tickets, &own, after_stored.as_deref())
        });
        let candidates = candidates.await?;
        let mut rest = &candidates[..];
        while let Some(last) = rest.get(..gathered.step()).unwrap_or(rest).last() {
            let (step, last) = (gathered.step().min(rest.len()), format!("{WITHOUT_ROW}{last}"));
            let allowed = self.allowed(&request, rest[..step].to_vec(), false).await?;
            gathered.items.extend(allowed.into_iter().map(|name| (format!("{WITHOUT_ROW}{name}"), name)));
            (gathered.examined, rest) = (gathered.examined + step, &rest[step..]);
            if let Some(page) = gathered.finished(&last) {
                return Ok(page);
            }
        }
        Ok(gathered.page(None))
    }

    /// The filter narrows what the database lists, and decisions have the last word.
    async fn gather_rows(
        &self,
        request: &Arc<AccessRequest>,
        mut after: Option<String>,
        gathered: &mut Gathered,
    ) -> Result<Option<Page<ObjectRef>>, Error> {
        let (own, kind, policy) = (Arc::clone(request), request.resource.id.kind(), self.policy()?);
        let permitted =
            self.read_on_blocking_thread(move |replica, snapshot| permitted_rows(snapshot, &replica.tickets, &own));
        let permitted = Arc::new(match permitted.await {
            Ok(RowCondition::FALSE) => return Ok(None),
            Err(error) if error.kind() == ErrorKind::LimitExceeded => RowCondition::TRUE,
            other => other?,
        });
        loop {
            let step = gathered.step();
            let mut ids = self.shared.databases.list_ids(&policy, kind, &permitted, after.take(), step).await?;
            let is_last = ids.len() < step;
            ids.dedup();
            let names = ids.iter().filter_map(|id| ObjectRef::new(kind, id).ok()).collect();
            let allowed = self.allowed(request, names, true).await?;
            gathered.items.extend(allowed.into_iter().map(|name| (format!("{IN_VIEW}{}", name.id()), name)));
            (gathered.examined, after) = (gathered.examined + ids.len(), ids.pop());
            let page = after.as_ref().and_then(|last| gathered.finished(&format!("{IN_VIEW}{last}")));
            if page.is_some() || is_last {
                return Ok(page);
            }
        }
    }

    /// Those of the objects that have a row, or have none, and on which the request would be allowed.
    async fn allowed(
        &self,
        request: &Arc<AccessRequest>,
        objects: Vec<ObjectRef>,
        has_row: bool,
    ) -> Result<Vec<ObjectRef>, Error> {
        let request = Arc::clone(request);
        self.read_on_blocking_thread(move |replica, snapshot| {
            let mut allowed = allowed_among(snapshot, &replica.tickets, &request, &objects)?;
            allowed.retain(|name| snapshot.row_of(name).is_ok_and(|row| row.is_some() == has_row));
            Ok(allowed.into_iter().cloned().collect())
        })
        .await
    }
}
