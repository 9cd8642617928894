//! One MariaDB server.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, free_port};

const PASSWORD: &str = "a-database-password-for-tests";

/// A new server with the database `app`. Its text ignores letter case, as by default, and it logs every statement.
pub struct MariaDb {
    /// The server, unless it is stopped.
    process: Option<Process>,
    port: u16,
    folder: TempDir,
}

fn server_command(name: &str, folder: &Path) -> Command {
    let mut command = Command::new(name);
    command.arg("--no-defaults").arg(format!("--datadir={}", folder.join("data").display()));
    command.args(["--innodb-log-file-size=4M", "--innodb-buffer-pool-size=16M", "--innodb-flush-method=nosync"]);
    command.arg(format!("--tmpdir={}", folder.display()));
    command.args((folder.metadata().unwrap().uid() == 0).then_some("--user=root"));
    command
}

impl MariaDb {
    /// Creates the server's files and starts it.
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let setup = format!(
            "CREATE DATABASE IF NOT EXISTS app CHARACTER SET utf8mb4;\n\
             GRANT ALL ON *.* TO 'owner'@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n"
        );
        std::fs::write(folder.path().join("setup.sql"), setup).unwrap();
        let mut install = server_command("mariadb-install-db", folder.path());
        let mut creating = Process::spawn(install.arg("--skip-test-db"), &folder.path().join("install.log"));
        assert!(creating.wait_for_exit().success());
        let mut server = Self { process: None, port: free_port(), folder };
        server.resume();
        server
    }

    /// Starts a stopped server on its files and its port.
    pub fn resume(&mut self) {
        let (folder, mut is_ready) = (self.folder.path(), self.client());
        let mut command = server_command("mariadbd", folder);
        command.args(["--bind-address=127.0.0.1", "--skip-name-resolve", "--general-log"]);
        command.arg(format!("--port={}", self.port));
        for (option, file) in [("socket", "socket"), ("init-file", "setup.sql"), ("general-log-file", "statements.log")]
        {
            command.arg(format!("--{option}={}", folder.join(file).display()));
        }
        let process = self.process.insert(Process::spawn(&mut command, &folder.join("mariadb.log")));
        is_ready.args(["-e", "SELECT 1"]);
        process.wait_until(|| is_ready.output().unwrap().status.success());
    }

    /// Ends the server and its connections.
    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.signal("TERM");
            process.wait_for_exit();
        }
    }

    /// Where it is, with the password.
    pub fn url(&self) -> String {
        format!("mysql://owner:{PASSWORD}@127.0.0.1:{}/app", self.port)
    }

    /// `mariadb`, reading statements from its input and printing bare rows. A backslash in them is just that.
    pub fn client(&self) -> Command {
        let mut command = Command::new("mariadb");
        command.args(["--no-defaults", "--batch", "--raw", "--skip-column-names", "--default-character-set=utf8mb4"]);
        command.arg("--init-command=SET sql_mode = 'NO_BACKSLASH_ESCAPES,PIPES_AS_CONCAT,STRICT_ALL_TABLES'");
        command
            .args(["-h", "127.0.0.1", "-P", &self.port.to_string(), "-u", "owner", "app"])
            .env("MYSQL_PWD", PASSWORD);
        command
    }

    /// The statements that it has been sent.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join("statements.log")).unwrap()).into_owned()
    }
}
