//! The user's own database, in any of the three engines.

use std::io::Write;
use std::process::{Command, Stdio};

use hallpass_tests::{Deployment, MariaDb, Postgres, StoreKind};
use tempfile::TempDir;

pub(crate) enum Database {
    Postgres(Postgres),
    MariaDb(MariaDb),
    Sqlite(TempDir),
}

impl Database {
    pub(crate) fn postgres() -> Self {
        Self::Postgres(Postgres::start())
    }

    pub(crate) fn mariadb() -> Self {
        Self::MariaDb(MariaDb::start())
    }

    pub(crate) fn sqlite() -> Self {
        Self::Sqlite(tempfile::tempdir().unwrap())
    }

    pub(crate) fn url(&self) -> String {
        match self {
            Self::Postgres(server) => server.url(),
            Self::MariaDb(server) => server.url(),
            Self::Sqlite(folder) => format!("sqlite:{}", folder.path().join("hr.db").display()),
        }
    }

    pub(crate) fn server(&mut self) -> &mut Postgres {
        let Self::Postgres(server) = self else { panic!("this is not PostgreSQL") };
        server
    }

    pub(crate) fn stop(&mut self) {
        if let Self::MariaDb(server) = self { server.stop() } else { self.server().stop() }
    }

    pub(crate) fn resume(&mut self) {
        if let Self::MariaDb(server) = self { server.resume() } else { self.server().resume() }
    }

    /// It has every statement.
    pub(crate) fn log(&self) -> String {
        match self {
            Self::Postgres(server) => server.log(),
            Self::MariaDb(server) => server.log(),
            Self::Sqlite(_) => panic!("SQLite has no log"),
        }
    }

    /// SQL that is true, and takes for ever on a row that meets `test`.
    pub(crate) fn endless_if(&self, test: &str) -> String {
        match self {
            Self::MariaDb(_) => format!("SLEEP(IF({test}, 1000, 0)) = 0"),
            _ => format!(
                "(WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n WHERE {test}) SELECT count(*) FROM n) > 0"
            ),
        }
    }

    /// Runs and commits statements, and returns what they print.
    #[track_caller]
    pub(crate) fn run(&self, sql: &str) -> String {
        let mut command = match self {
            Self::Postgres(server) => server.client(),
            Self::MariaDb(server) => server.client(),
            Self::Sqlite(folder) => {
                let mut command = Command::new("sqlite3");
                command.args(["-bail", "-cmd", ".timeout 60000", "hr.db"]).current_dir(folder);
                command
            }
        };
        let mut client = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        client.stdin.take().unwrap().write_all(sql.as_bytes()).unwrap();
        let output = client.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }

    /// Brokers that find this database in `HR_DATABASE_URL`.
    pub(crate) fn deploy(&self, store: StoreKind) -> Deployment {
        Deployment::start_with(store, |command| _ = command.env("HR_DATABASE_URL", self.url()))
    }
}

/// Runs each named `fn(Database, StoreKind)` on each engine, so that all engines and both stores are met.
macro_rules! on_each_database {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use hallpass_tests::StoreKind;

            use crate::rules::database::Database;

            #[test]
            fn postgres() {
                super::$test(&Database::postgres(), StoreKind::Redis);
            }

            #[test]
            fn mariadb() {
                super::$test(&Database::mariadb(), StoreKind::Embedded);
            }

            #[test]
            fn sqlite() {
                super::$test(&Database::sqlite(), StoreKind::Embedded);
            }
        }
    )*};
}
pub(crate) use on_each_database;
