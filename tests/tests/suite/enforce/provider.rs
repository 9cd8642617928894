//! An identity provider, with its key set in a file or at a loopback URL.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use jsonwebtoken::Algorithm;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::jwt::{Key, changed, now};

const ISSUER: &str = "https://login.example.com";
const AUDIENCE: &str = "crm";

pub(crate) struct Provider {
    pub(crate) key: Key,
    folder: TempDir,
    url: Option<String>,
    fetches: Arc<AtomicUsize>,
}

/// A login of Maya's, with changes to its claims.
pub(crate) fn login(key: &Key, changes: Value) -> String {
    let claims = json!({"iss": ISSUER, "aud": AUDIENCE, "sub": "maya", "exp": now() + 3_600});
    key.sign(&json!({"alg": key.public["alg"], "kid": key.public["kid"]}), &changed(&claims, changes))
}

impl Provider {
    pub(crate) fn in_file(algorithm: Algorithm) -> Self {
        let (key, folder) = (Key::generate(algorithm, "first"), tempfile::tempdir().unwrap());
        let provider = Self { key, folder, url: None, fetches: Arc::default() };
        provider.publish(&[&provider.key.public]);
        provider
    }

    /// Serves the file, or 503 while there is none.
    pub(crate) fn at_url() -> Self {
        let (provider, listener) = (Self::in_file(Algorithm::ES256), TcpListener::bind("127.0.0.1:0").unwrap());
        let url = Some(format!("http://{}/jwks.json", listener.local_addr().unwrap()));
        let (file, fetches) = (provider.file(), Arc::clone(&provider.fetches));
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
                fetches.fetch_add(1, Ordering::SeqCst);
                let (status, body) = std::fs::read_to_string(&file).map_or((503, String::new()), |body| (200, body));
                let _ = write!(stream, "HTTP/1.1 {status} \r\nContent-Length: {}\r\n\r\n{body}", body.len());
            }
        });
        Self { url, ..provider }
    }

    fn file(&self) -> PathBuf {
        self.folder.path().join("jwks.json")
    }

    pub(crate) fn publish(&self, keys: &[&Value]) {
        let draft = self.folder.path().join("draft");
        std::fs::write(&draft, json!({"keys": keys}).to_string()).unwrap();
        std::fs::rename(draft, self.file()).unwrap();
    }

    pub(crate) fn go_down(&self) {
        std::fs::remove_file(self.file()).unwrap();
    }

    pub(crate) fn fetches(&self) -> usize {
        self.fetches.load(Ordering::SeqCst)
    }

    /// The flags that make a broker trust it, and further ones.
    pub(crate) fn flags(&self, further: &[&str]) -> Vec<String> {
        let place = self.url.clone().unwrap_or_else(|| self.file().display().to_string());
        let flags = ["--idp-issuer", ISSUER, "--idp-audience", AUDIENCE, "--idp-jwks", &place];
        flags.iter().chain(further).map(ToString::to_string).collect()
    }

    pub(crate) fn login(&self, subject: &str) -> String {
        login(&self.key, json!({"sub": subject}))
    }
}
