//! The user's own database, in either engine.

use std::io::Write;
use std::process::{Command, Stdio};

use hallpass_tests::{Deployment, Postgres, StoreKind};
use tempfile::TempDir;

pub(super) enum Database {
    Postgres(Postgres),
    Sqlite(TempDir),
}

impl Database {
    pub(super) fn postgres() -> Self {
        Self::Postgres(Postgres::start())
    }

    pub(super) fn sqlite() -> Self {
        Self::Sqlite(tempfile::tempdir().unwrap())
    }

    pub(super) fn url(&self) -> String {
        match self {
            Self::Postgres(server) => server.url(),
            Self::Sqlite(folder) => format!("sqlite:{}", folder.path().join("hr.db").display()),
        }
    }

    pub(super) fn server(&mut self) -> &mut Postgres {
        let Self::Postgres(server) = self else { panic!("SQLite has no server") };
        server
    }

    /// Runs and commits statements, and returns what they print.
    #[track_caller]
    pub(super) fn run(&self, sql: &str) -> String {
        let mut command = match self {
            Self::Postgres(server) => server.client(),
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
    pub(super) fn deploy(&self, store: StoreKind) -> Deployment {
        Deployment::start_with(store, |command| _ = command.env("HR_DATABASE_URL", self.url()))
    }
}

/// Runs each named `fn(Database, StoreKind)` twice, so that both engines and both stores are met.
macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use hallpass_tests::StoreKind;

            use crate::rules::database::Database;

            #[test]
            fn postgres() {
                super::$test(&Database::postgres(), StoreKind::Redis);
            }

            #[test]
            fn sqlite() {
                super::$test(&Database::sqlite(), StoreKind::Embedded);
            }
        }
    )*};
}
pub(super) use on_both_databases;
