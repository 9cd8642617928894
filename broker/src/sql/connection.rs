//! Read-only, pooled connections to PostgreSQL, MySQL and SQLite.

use std::str::FromStr;
use std::time::{Duration, Instant};

use serde_json::Number;
use sqlx::mysql::{MySqlConnectOptions, MySqlConnection, MySqlPool};
use sqlx::pool::{PoolConnection, PoolOptions};
use sqlx::postgres::{PgConnectOptions, PgPool, PgTypeKind};
use sqlx::sqlite::{SqliteConnectOptions, SqlitePool, SqliteRow};
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection, Executor, Row, SqlSafeStr, Statement, TypeInfo, ValueRef,
};
use tracing::subscriber::NoSubscriber;

use super::column::ENUM;
use super::dialect::Dialect;
use super::transaction::{InUse, Transaction};

/// How many steps SQLite takes between two looks at the clock.
const SQLITE_STEPS: i32 = 10_000;
/// A SQLite file that was replaced is only seen by a new connection.
const SQLITE_LIFETIME: Duration = Duration::from_secs(10);
/// A connection that has been idle for longer is tried before it is used. A busy one is spared that round trip.
const TRUSTED_IDLE_TIME: Duration = Duration::from_millis(100);

/// One value of a row. PostgreSQL and MySQL send everything as text.
pub(super) enum Cell {
    Null,
    Number(Number),
    Text(String),
    /// Bytes that are not UTF-8, or a number that is not finite.
    Unreadable,
}

impl Cell {
    fn of_bytes(bytes: Option<Vec<u8>>) -> Self {
        bytes.map_or(Self::Null, |bytes| String::from_utf8(bytes).map_or(Self::Unreadable, Self::Text))
    }

    fn of_sqlite(row: &SqliteRow, index: usize) -> sqlx::Result<Self> {
        let value = row.try_get_raw(index)?;
        Ok(match value.type_info().name() {
            _ if value.is_null() => Self::Null,
            "INTEGER" => Self::Number(row.try_get_unchecked::<i64, _>(index)?.into()),
            "REAL" => Number::from_f64(row.try_get_unchecked(index)?).map_or(Self::Unreadable, Self::Number),
            _ => Self::of_bytes(row.try_get_unchecked(index)?),
        })
    }

    pub(super) fn into_text(self) -> Option<String> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

fn cells<R: Row>(rows: Vec<R>, read: impl Fn(&R, usize) -> sqlx::Result<Cell>) -> sqlx::Result<Vec<Vec<Cell>>> {
    rows.iter().map(|row| (0..row.len()).map(|index| read(row, index)).collect()).collect()
}

#[derive(Clone)]
pub(super) enum Pool {
    Postgres(PgPool, Duration),
    MySql(MySqlPool),
    Sqlite(SqlitePool, Duration),
}

fn options<D: sqlx::Database>(connections: u32, timeout: Duration) -> PoolOptions<D> {
    let options = PoolOptions::new().max_connections(connections).acquire_timeout(timeout);
    options.test_before_acquire(false).before_acquire(|connection: &mut D::Connection, usage| {
        Box::pin(async move { Ok(usage.idle_for < TRUSTED_IDLE_TIME || connection.ping().await.is_ok()) })
    })
}

/// MariaDB and MySQL each have their own time limit, and refuse the other's.
async fn restrict(connection: &mut MySqlConnection, timeout: Duration) -> sqlx::Result<()> {
    let version: String = connection.fetch_one("SELECT VERSION()").await?.try_get_unchecked(0)?;
    let limit = match version.contains("MariaDB") {
        true => format!("max_statement_time = {}", timeout.as_secs_f64()),
        false => format!("max_execution_time = {}", timeout.as_millis()),
    };
    // Without `autocommit` a connection would go on seeing the rows of its first question.
    let settings = format!("SET SESSION TRANSACTION READ ONLY; SET SESSION autocommit = 1, SESSION {limit}");
    connection.execute(AssertSqlSafe(settings)).await.map(drop)
}

fn columns<S: Statement>(statement: &S) -> Vec<(String, String)> {
    statement.columns().iter().map(|column| (column.name().to_owned(), column.type_info().name().to_owned())).collect()
}

/// Every use needs this, since a connection keeps the deadline of its last one.
async fn with_deadline(pool: &SqlitePool, timeout: Duration) -> sqlx::Result<PoolConnection<sqlx::Sqlite>> {
    let (deadline, mut connection) = (Instant::now() + timeout, pool.acquire().await?);
    connection.lock_handle().await?.set_progress_handler(SQLITE_STEPS, move || Instant::now() < deadline);
    Ok(connection)
}

impl Pool {
    /// Connects on first use. An error never quotes the URL, which may hold a password.
    pub(super) fn open(url: &str, connections: u32, timeout: Duration) -> Result<Self, &'static str> {
        let malformed = |_| "its URL is malformed";
        if url.starts_with("postgres://") || url.starts_with("postgresql://") {
            // The driver logs what it cannot place, such as a misspelt `password=`, with its value.
            let parsed = tracing::subscriber::with_default(NoSubscriber::new(), || PgConnectOptions::from_str(url));
            // PgBouncer refuses `extra_float_digits` at start-up.
            let connect = parsed.map_err(malformed)?.application_name("hallpass").extra_float_digits(None);
            // Without a cache no statement gets a name. Behind a pooler, a name can mean another client's statement.
            let connect = connect.statement_cache_capacity(0).disable_statement_logging();
            return Ok(Self::Postgres(options(connections, timeout).connect_lazy_with(connect), timeout));
        }
        if url.starts_with("mysql://") || url.starts_with("mariadb://") {
            let connect = MySqlConnectOptions::from_str(url).map_err(malformed)?.charset("utf8mb4");
            let connect = connect.timezone("+00:00".to_owned()).statement_cache_capacity(0).disable_statement_logging();
            let options = options(connections, timeout)
                .after_connect(move |connection, _| Box::pin(restrict(connection, timeout)));
            return Ok(Self::MySql(options.connect_lazy_with(connect)));
        }
        if url.starts_with("sqlite:") {
            let connect =
                SqliteConnectOptions::from_str(url).map_err(malformed)?.read_only(true).create_if_missing(false);
            let connect = connect.busy_timeout(timeout).pragma("query_only", "on").disable_statement_logging();
            return Ok(Self::Sqlite(
                options(connections, timeout).max_lifetime(SQLITE_LIFETIME).connect_lazy_with(connect),
                timeout,
            ));
        }
        Err("its URL must start with `postgres://`, `mysql://` or `sqlite:`")
    }

    pub(super) fn dialect(&self) -> Dialect {
        match self {
            Self::Postgres(..) => Dialect::Postgres,
            Self::MySql(_) => Dialect::MySql,
            Self::Sqlite(..) => Dialect::Sqlite,
        }
    }

    /// The names and types of a statement's columns.
    pub(super) async fn describe(&self, sql: String) -> sqlx::Result<Vec<(String, String)>> {
        match self {
            Self::Postgres(pool, timeout) => {
                let (sql, text) =
                    (AssertSqlSafe(sql).into_sql_str(), <&str as sqlx::Type<sqlx::Postgres>>::type_info());
                let mut transaction = Transaction::begin(pool, *timeout).await?;
                let statement = transaction.connection().prepare_with(sql, &[text]).await;
                transaction.roll_back().await;
                let (statement, mut described) = statement.map(|it| (it.clone(), columns(&it)))?;
                for (column, (_, kind)) in statement.columns().iter().zip(&mut described) {
                    if matches!(column.type_info().kind(), PgTypeKind::Enum(_)) {
                        ENUM.clone_into(kind);
                    }
                }
                Ok(described)
            }
            Self::MySql(pool) => {
                let mut in_use = InUse::acquire(pool).await?;
                let statement = in_use.connection().prepare(AssertSqlSafe(sql).into_sql_str()).await?;
                in_use.release();
                Ok(columns(&statement))
            }
            Self::Sqlite(pool, timeout) => {
                // A comment makes the text new each time, so that no connection answers from what it prepared before.
                let sql = AssertSqlSafe(format!("{sql} -- {}", jiff::Timestamp::now())).into_sql_str();
                Ok(columns(&with_deadline(pool, *timeout).await?.prepare(sql).await?))
            }
        }
    }

    /// For a statement without parameters.
    pub(super) async fn select(&self, sql: String) -> sqlx::Result<Vec<Vec<Cell>>> {
        match self {
            Self::Postgres(pool, timeout) => cells(Transaction::around(pool, *timeout, &sql).await?, |row, index| {
                Ok(row.try_get_unchecked::<Option<String>, _>(index)?.map_or(Cell::Null, Cell::Text))
            }),
            Self::MySql(pool) => {
                let mut in_use = InUse::acquire(pool).await?;
                let rows = in_use.connection().fetch_all(AssertSqlSafe(sql)).await?;
                in_use.release();
                cells(rows, |row, index| row.try_get_unchecked(index).map(Cell::of_bytes))
            }
            Self::Sqlite(pool, timeout) => {
                let (mut connection, query) = (with_deadline(pool, *timeout).await?, sqlx::query(AssertSqlSafe(sql)));
                cells(query.persistent(false).fetch_all(&mut *connection).await?, Cell::of_sqlite)
            }
        }
    }

    pub(super) async fn fetch(&self, sql: String, parameters: [String; 4]) -> sqlx::Result<Vec<[Option<String>; 3]>> {
        macro_rules! query {
            () => {
                parameters.into_iter().fold(sqlx::query(AssertSqlSafe(sql)), |query, parameter| query.bind(parameter))
            };
        }
        macro_rules! texts {
            ($rows:expr) => {
                $rows.iter().map(|row| Ok([row.try_get(0)?, row.try_get(1)?, row.try_get(2)?])).collect()
            };
        }
        match self {
            Self::Postgres(pool, timeout) => {
                let mut transaction = Transaction::begin(pool, *timeout).await?;
                let rows = query!().persistent(false).fetch_all(transaction.connection()).await;
                transaction.roll_back().await;
                texts!(rows?)
            }
            Self::MySql(_) => {
                let rows = self.select(sql).await?.into_iter().map(Vec::into_iter);
                Ok(rows.map(|mut row| [(); 3].map(|()| row.next().and_then(Cell::into_text))).collect())
            }
            Self::Sqlite(pool, timeout) => {
                let mut connection = with_deadline(pool, *timeout).await?;
                texts!(query!().fetch_all(&mut *connection).await?)
            }
        }
    }
}
