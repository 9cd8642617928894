//! Reading all rows of a query, for a sync.

use std::collections::HashSet;
use std::time::Duration;

use hallpass_metadata::JsonMap;

use super::column::Column;
use super::connection::Pool;
use crate::model::{Error, ErrorKind};

const MAX_ROWS: usize = 1_000_000;

/// All rows of a SELECT, over a read-only connection of its own. Values are as in an object view.
///
/// It fails with `DatabaseUnavailable`, and never gives a part of the rows. No message has the URL.
pub async fn query_rows(url: &str, query: &str, timeout: Duration) -> Result<Vec<JsonMap>, Error> {
    let rows = match Pool::open(url, 1, timeout) {
        Ok(pool) => tokio::time::timeout(timeout, read(&pool, query)).await.unwrap_or(Err("it took too long".into())),
        Err(cause) => Err(cause.into()),
    };
    rows.map_err(|cause| ErrorKind::DatabaseUnavailable.because(cause))
}

async fn read(pool: &Pool, query: &str) -> Result<Vec<JsonMap>, String> {
    let (dialect, source) = (pool.dialect(), format!("({}\n) AS synced", query.trim_end().trim_end_matches(';')));
    let described = pool.describe(format!("SELECT * FROM {source} LIMIT 0")).await.map_err(|it| it.to_string())?;
    let mut seen = HashSet::new();
    // SQLite tells a second `id` from the first by making it `id:1`.
    if let Some((name, _)) = described.iter().find(|(name, _)| !seen.insert(name.split(':').next())) {
        return Err(format!("it has the column `{name}` twice"));
    }
    let column =
        |(name, kind): &(String, String)| Column::of(dialect, name, format!("synced.{}", dialect.quoted(name)), kind);
    let columns = Vec::from_iter(described.iter().map(column));
    let selected = Vec::from_iter(columns.iter().map(|column| column.selection.as_str())).join(", ");
    let rows = pool.select(format!("SELECT {selected} FROM {source} LIMIT {}", MAX_ROWS + 1)).await;
    let rows = rows.map_err(|error| error.to_string())?;
    if rows.len() > MAX_ROWS {
        return Err(format!("a query may give {MAX_ROWS} rows"));
    }
    let each = rows.into_iter().zip(1..).map(|(cells, number)| {
        let values = columns.iter().zip(cells).map(|(it, cell)| Ok((it.name.to_string(), it.read(cell)?.into())));
        values.collect::<Result<_, String>>().map_err(|cause| format!("row {number}: {cause}"))
    });
    each.collect()
}
