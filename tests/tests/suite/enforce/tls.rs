//! TLS on the listener and towards Redis.

use std::process::Command;

use hallpass_tests::{Broker, Process, Redis, Reply, binary, free_port};
use reqwest::blocking::Client;
use tempfile::TempDir;

/// Two authorities, `ca` and `other`, and `server`, which `ca` has issued for 127.0.0.1.
pub(crate) struct Certificates(TempDir);

impl Certificates {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let issued = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
        for (name, further) in [("ca", ""), ("other", ""), ("server", issued)] {
            let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
            let line = format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {further}");
            let output = Command::new("openssl").args(line.split_whitespace()).current_dir(&folder).output().unwrap();
            assert!(output.status.success(), "{output:?}");
        }
        Self(folder)
    }

    pub(crate) fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    fn client(&self, authority: &str) -> Client {
        let root = reqwest::Certificate::from_pem(&std::fs::read(self.path(authority)).unwrap()).unwrap();
        Client::builder().tls_certs_only([root]).no_proxy().build().unwrap()
    }

    fn serve(&self, port: u16, flags: &str) -> Process {
        let (mut command, line) = (Command::new(binary()), format!("serve --listen 127.0.0.1:{port} {flags}"));
        Process::spawn(command.args(line.split(' ')).current_dir(&self.0), &self.0.path().join(format!("{port}.log")))
    }

    #[track_caller]
    fn refuses_to_serve(&self, flags: &str, cause: &str) {
        let mut process = self.serve(free_port(), flags);
        assert!(!process.wait_for_exit().success());
        assert!(process.log().contains(cause), "{}", process.log());
    }
}

#[test]
fn the_listener_serves_only_https() {
    let (certificates, port) = (Certificates::new(), free_port());
    let mut broker = certificates.serve(port, "--tls-cert server.pem --tls-key server.key");
    let (client, base) = (certificates.client("ca.pem"), format!("https://127.0.0.1:{port}"));
    broker.wait_until(|| Reply::try_to(client.get(format!("{base}/readyz"))).is_ok_and(|reply| reply.status == 200));
    assert_eq!(Reply::to(client.get(format!("{base}/.well-known/oauth-authorization-server"))).ok()["issuer"], base);
    assert!(Reply::try_to(client.get(format!("http://127.0.0.1:{port}/readyz"))).is_err());
    assert!(Reply::try_to(certificates.client("other.pem").get(format!("{base}/readyz"))).is_err());
}

#[test]
fn an_unusable_certificate_stops_the_start() {
    let certificates = Certificates::new();
    certificates.refuses_to_serve("--tls-cert server.pem", "--tls-key");
    certificates.refuses_to_serve("--tls-cert missing.pem --tls-key server.key", "cannot use missing.pem for TLS");
    certificates.refuses_to_serve("--tls-cert server.pem --tls-key ca.pem", "cannot use ca.pem for TLS");
    certificates.refuses_to_serve("--tls-cert server.key --tls-key server.key", "it has no certificate");
    certificates.refuses_to_serve("--tls-cert server.pem --tls-key other.key", "other.key is not its key");
}

#[test]
fn rediss_checks_the_server_certificate() {
    let (certificates, port) = (Certificates::new(), free_port());
    let [chain, key, authority] = ["server.pem", "server.key", "ca.pem"].map(|file| certificates.path(file));
    let listener = ["--tls-port", &port.to_string(), "--tls-auth-clients", "no"];
    let mut redis = Redis::start(&[listener, ["--tls-cert-file", &chain, "--tls-key-file", &key]].concat());
    redis.process.wait_for_port(port);
    let url = format!("rediss://127.0.0.1:{port}");
    let broker = Broker::start(&["--redis", &url, "--redis-ca-file", &authority]);
    broker.put_policy("{version: 1, types: {user: {}}}").ok();
    assert_eq!(Broker::start(&["--redis", &redis.url()]).get("/v1/policy").ok(), broker.get("/v1/policy").ok());
    // Side by side, since a broker keeps trying for a while.
    let by_name = format!("rediss://localhost:{port}");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            certificates.refuses_to_serve(&format!("--redis {url} --redis-ca-file other.pem"), "certificate")
        });
        certificates.refuses_to_serve(&format!("--redis {by_name} --redis-ca-file ca.pem"), "certificate");
    });
}
