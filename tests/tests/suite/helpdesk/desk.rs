//! The help desk, started by the command that its README gives.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::MutexGuard;

use hallpass_tests::{Process, Reply, binary, encoded, entity, example, free_port};
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::json;
use tempfile::TempDir;

use super::{python, sqlite};
use crate::faults::rig::heavy;

#[derive(Clone, Copy)]
pub(super) struct Ports {
    pub(super) site: u16,
    pub(super) app: u16,
    pub(super) provider: u16,
    pub(super) broker: u16,
}

impl Ports {
    pub(super) fn free() -> Self {
        Self { site: free_port(), app: free_port(), provider: free_port(), broker: free_port() }
    }

    pub(super) fn command(self) -> Command {
        let mut command = Command::new(example("helpdesk/run"));
        command.env("HELPDESK_HALLPASS", binary()).env("HELPDESK_PYTHON", python());
        command.env("HELPDESK_PORT", self.site.to_string()).env("HELPDESK_APP_PORT", self.app.to_string());
        command.env("HELPDESK_PROVIDER_PORT", self.provider.to_string());
        command.env("HELPDESK_BROKER_PORT", self.broker.to_string());
        command
    }
}

pub(super) struct Desk {
    pub(super) ports: Ports,
    pub(super) client: Client,
    process: Process,
    folder: TempDir,
    _turn: MutexGuard<'static, ()>,
}

impl Desk {
    pub(super) fn start() -> Self {
        let (_turn, ports, folder) = (heavy(), Ports::free(), tempfile::tempdir().unwrap());
        let log = folder.path().join("run.log");
        // The command must ignore this, or it finds no `admin.key`.
        let process = Process::spawn(ports.command().env("HALLPASS_ADMIN_KEY", "a-key-of-another-broker"), &log);
        let client = Client::builder().tls_certs_only([]).no_proxy().redirect(reqwest::redirect::Policy::none());
        let mut desk = Self { ports, client: client.build().unwrap(), process, folder, _turn };
        desk.process.wait_until(|| std::fs::read_to_string(&log).unwrap().contains("Ctrl-C"));
        desk
    }

    /// What the command printed after a label.
    pub(super) fn printed(&self, label: &str) -> String {
        self.process.log().lines().find_map(|line| line.strip_prefix(label)).unwrap().trim().to_owned()
    }

    pub(super) fn stop(&mut self) -> ExitStatus {
        self.process.signal("TERM");
        self.process.wait_for_exit()
    }

    /// Points [`Self::send`] at a second copy of the app, whose broker's port is closed. The command itself would stop
    /// everything if its broker ended.
    pub(super) fn start_app_without_broker(&mut self) -> Process {
        self.ports.app = free_port();
        let mut command = Command::new(python());
        command.args(["-B", "-m", "waitress", &format!("--listen=127.0.0.1:{}", self.ports.app), "helpdesk.app:app"]);
        command.env("HALLPASS_SERVER", format!("http://127.0.0.1:{}", free_port())).env("HALLPASS_API_KEY", "unused");
        command.env("HELPDESK_DATABASE", self.database()).env("NO_PROXY", "127.0.0.1").current_dir(example("helpdesk"));
        let mut app = Process::spawn(&mut command, &self.folder.path().join("app.log"));
        app.wait_for_port(self.ports.app);
        app
    }

    fn request(&self, port: u16, line: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        self.client.request(method.parse().unwrap(), format!("http://127.0.0.1:{port}{path}"))
    }

    /// A request to the broker, with the admin key.
    pub(super) fn admin(&self, line: &str) -> RequestBuilder {
        let key = std::fs::read_to_string(self.printed("Admin key:")).unwrap();
        self.request(self.ports.broker, line).bearer_auth(key.trim())
    }

    /// Sends the app what nginx would for a user who is signed in. Gives the status and the page.
    pub(super) fn send(&self, user: &str, line: &str, form: &[(&str, &str)]) -> (u16, String) {
        let fields = Vec::from_iter(form.iter().map(|(name, value)| format!("{name}={}", encoded(value))));
        let request = self.request(self.ports.app, line).header("X-Hallpass-Subject", format!("user:{user}"));
        let reply =
            Reply::to(request.header("Content-Type", "application/x-www-form-urlencoded").body(fields.join("&")));
        (reply.status, reply.body.as_str().unwrap().to_owned())
    }

    /// The supervisor assigns the first ticket, which is Harbour's. Gives the status.
    pub(super) fn assign(&self, assignee: &str) -> u16 {
        self.send("sam", "POST /tickets/1/assign", &[("assignee", assignee)]).0
    }

    /// The agents whom Hallpass lets read an order of Harbour's.
    pub(super) fn agents_with_access(&self) -> Vec<&'static str> {
        let may_read = |agent: &&str| {
            let subject = json!({"type": "user", "id": agent});
            let question = json!({"subject": subject, "action": {"name": "read"}, "resource": entity("order:1001")});
            Reply::to(self.admin("POST /access/v1/evaluation").json(&question)).ok()["decision"] == true
        };
        ["ana", "ben"].into_iter().filter(may_read).collect()
    }

    /// The assignee of the first ticket in the app's database, or `closed`.
    pub(super) fn first_ticket(&self) -> String {
        self.sql("SELECT iif(is_closed, 'closed', assignee_id) FROM tickets WHERE id = 1")
    }

    pub(super) fn sql(&self, statements: &str) -> String {
        sqlite(&self.database(), statements)
    }

    fn database(&self) -> PathBuf {
        PathBuf::from(self.printed("Admin key:")).with_file_name("helpdesk.db")
    }
}

impl Drop for Desk {
    /// `Process` would use `kill -9`, which leaves the command's servers running.
    fn drop(&mut self) {
        if Path::new(&format!("/proc/{}", self.process.id())).exists() {
            self.stop();
        }
    }
}
