//! A connection with a question under way and, for PostgreSQL, the read-only transaction around that question.
//!
//! A pooler may give each transaction another server connection, so nothing that a question needs may outlive it.

use std::time::Duration;

use sqlx::pool::PoolConnection;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Database, Executor, PgPool, Pool, Postgres};

pub(super) struct InUse<D: Database> {
    connection: PoolConnection<D>,
    is_busy: bool,
}

impl<D: Database> InUse<D> {
    pub(super) async fn acquire(pool: &Pool<D>) -> sqlx::Result<Self> {
        Ok(Self { connection: pool.acquire().await?, is_busy: true })
    }

    pub(super) fn connection(&mut self) -> &mut D::Connection {
        &mut self.connection
    }

    /// Gives the connection back, once all its answers have been read.
    pub(super) fn release(mut self) {
        self.is_busy = false;
    }
}

impl<D: Database> Drop for InUse<D> {
    /// An abandoned question may still have answers on the way, which the next one must not read as its own.
    fn drop(&mut self) {
        if self.is_busy {
            self.connection.close_on_drop();
        }
    }
}

pub(super) type Transaction = InUse<Postgres>;

/// The second limit frees the server's locks if this broker freezes or is cut off.
fn opening(timeout: Duration) -> String {
    let millis = timeout.as_millis();
    format!(
        "BEGIN READ ONLY; SET LOCAL statement_timeout = {millis}; SET LOCAL idle_in_transaction_session_timeout = {millis}"
    )
}

impl Transaction {
    pub(super) async fn begin(pool: &PgPool, timeout: Duration) -> sqlx::Result<Self> {
        let mut transaction = Self::acquire(pool).await?;
        transaction.connection().execute(AssertSqlSafe(opening(timeout))).await?;
        Ok(transaction)
    }

    /// Unlike a commit, this also undoes any setting that the view's functions changed.
    pub(super) async fn roll_back(mut self) {
        if self.connection().execute("ROLLBACK").await.is_ok() {
            self.release();
        }
    }

    /// The whole transaction in one round trip. The view in `select` must have been described before, which proves that
    /// it is not several statements.
    pub(super) async fn around(pool: &PgPool, timeout: Duration, select: &str) -> sqlx::Result<Vec<PgRow>> {
        let mut transaction = Self::acquire(pool).await?;
        let all = format!("BEGIN READ ONLY; SET LOCAL statement_timeout = {}; {select}; ROLLBACK", timeout.as_millis());
        let rows = transaction.connection().fetch_all(AssertSqlSafe(all)).await;
        if rows.is_ok() {
            transaction.release()
        } else {
            transaction.roll_back().await
        }
        rows
    }
}
