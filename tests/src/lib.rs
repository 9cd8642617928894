//! Real servers for tests: each on loopback and a free port, and killed when it is dropped.
#![expect(clippy::unwrap_used, reason = "a harness reports trouble by failing its test")]

mod broker;
mod deployment;
mod mariadb;
mod pgbouncer;
mod postgres;
mod process;
mod redis_server;
mod slapd;

pub use broker::{ADMIN_KEY, Broker, Reply, binary, encoded, entity, released_binary};
pub use deployment::{Deployment, StoreKind, example};
pub use mariadb::MariaDb;
pub use pgbouncer::PgBouncer;
pub use postgres::Postgres;
pub use process::{Process, eventually, free_port};
pub use redis_server::Redis;
pub use slapd::Slapd;

/// Runs each named `fn(StoreKind)` as two tests, one for each store.
#[macro_export]
macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn embedded() {
                super::$test($crate::StoreKind::Embedded);
            }

            #[test]
            fn redis() {
                super::$test($crate::StoreKind::Redis);
            }
        }
    )*};
}
