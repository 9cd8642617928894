//! What the broker is compared with.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use actix_web::{App, HttpResponse, HttpServer, web};
use hallpass_tests::{Process, free_port};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::workload::Pair;

/// Starts an actix-web server that answers 200 and does nothing else, and returns its port.
pub(crate) fn floor() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let app = || {
            App::new().route("/access/v1/evaluation", web::post().to(async |_: web::Bytes| HttpResponse::Ok().finish()))
        };
        let serve = async { HttpServer::new(app).disable_signals().tcp_nodelay(true).listen(listener)?.run().await };
        actix_web::rt::System::new().block_on(serve).unwrap();
    });
    port
}

pub(crate) struct Cerbos {
    pub port: u16,
    _process: Process,
    _folder: TempDir,
}

impl Cerbos {
    pub(crate) fn start(binary: &Path) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let (policies, configuration) = (folder.path().join("policies"), folder.path().join("cerbos.yaml"));
        let rule = json!({
            "actions": ["display"], "effect": "EFFECT_ALLOW", "roles": ["user"],
            "condition": {"match": {"expr": "R.attr.unit == P.attr.ticket_unit"}},
        });
        let policy = json!({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": {"resource": "product", "version": "default", "rules": [rule]}});
        let settings = json!({
            "server": {"httpListenAddr": format!("127.0.0.1:{port}"), "grpcListenAddr": format!("127.0.0.1:{}", free_port())},
            "storage": {"driver": "disk", "disk": {"directory": policies}},
            "telemetry": {"disabled": true},
        });
        std::fs::create_dir(&policies).unwrap();
        std::fs::write(policies.join("product.json"), policy.to_string()).unwrap();
        std::fs::write(&configuration, settings.to_string()).unwrap();
        let mut command = Command::new(binary);
        command.args(["server", "--log-level", "error", "--config"]).arg(configuration).env("CERBOS_NO_TELEMETRY", "1");
        let mut process = Process::spawn(&mut command, &folder.path().join("cerbos.log"));
        process.wait_for_port(port);
        Self { port, _process: process, _folder: folder }
    }

    /// The question with the facts that Hallpass has to look up.
    pub(crate) fn question(pair: &Pair) -> Value {
        let mut question = pair.question("display");
        question["subject"]["properties"] = json!({"cerbos.roles": ["user"], "ticket_unit": pair.user / 10});
        question["resource"]["properties"] = json!({"unit": pair.product / 100});
        question
    }
}
