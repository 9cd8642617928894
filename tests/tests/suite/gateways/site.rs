//! A gateway, a back end and a broker with the sales example.

use std::path::Path;
use std::process::Command;

use hallpass_tests::{Deployment, Process, Reply, StoreKind, example, free_port};
use reqwest::blocking::{Client, RequestBuilder};
use tempfile::TempDir;

use super::back_end::BackEnd;

/// How to run one gateway program.
pub(super) struct Gateway {
    /// Its file in `examples/gateways`, with itself on port 8080, the back end on 8081 and Hallpass on 7400.
    pub file: &'static str,
    /// What a client gets when Hallpass does not answer.
    pub status_without_broker: u16,
    /// Takes the configuration and a folder to work in.
    pub command: fn(&Path, &Path) -> Command,
}

pub(super) struct Site {
    pub deployment: Deployment,
    pub back_end: BackEnd,
    port: u16,
    client: Client,
    _gateway: Process,
    _folder: TempDir,
}

impl Site {
    /// The gateway asks the deployment's reader.
    pub(super) fn start(gateway: &Gateway, store: StoreKind) -> Self {
        let deployment = Deployment::start(store).with_example("sales");
        let folder = tempfile::tempdir().unwrap();
        let (back_end, port) = (BackEnd::start(folder.path()), free_port());
        let text = std::fs::read_to_string(example("gateways").join(gateway.file)).unwrap();
        let ports = [("8080", port), ("8081", back_end.port), ("7400", deployment.reader().port)];
        let configuration = folder.path().join(gateway.file);
        std::fs::write(&configuration, with_ports(&text, &ports)).unwrap();
        let mut command = (gateway.command)(&configuration, folder.path());
        let mut process = Process::spawn(&mut command, &folder.path().join("gateway.log"));
        process.wait_for_port(port);
        let client = Client::builder().tls_certs_only([]).no_proxy().build().unwrap();
        Self { deployment, back_end, port, client, _gateway: process, _folder: folder }
    }

    /// A request to the gateway. `line` is like `GET /deals/1001`.
    pub(super) fn request(&self, line: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        self.client.request(method.parse().unwrap(), format!("http://127.0.0.1:{}{path}", self.port))
    }

    pub(super) fn status(&self, token: &str, line: &str) -> u16 {
        Reply::to(self.request(line).bearer_auth(token)).status
    }
}

/// Replaces whole numbers in one pass, since a new port can contain the digits of an old one.
fn with_ports(text: &str, ports: &[(&str, u16)]) -> String {
    assert!(ports.iter().all(|(old, _)| text.contains(old)), "the example does not use the usual ports");
    let replace = |piece: &str| {
        let number = piece.trim_end_matches(|letter: char| !letter.is_ascii_digit());
        let port = ports.iter().find(|(old, _)| *old == number);
        port.map_or_else(|| piece.to_owned(), |(old, new)| piece.replace(old, &new.to_string()))
    };
    text.split_inclusive(|letter: char| !letter.is_ascii_digit()).map(replace).collect()
}
