//! Talking to a running broker.

use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use reqwest::blocking::{RequestBuilder, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Failure;
use super::redact::mask_url;
use super::store_options::DEFAULT_DATA_DIR;

const DEFAULT_SERVER: &str = "http://127.0.0.1:7400";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const TIMEOUT: Duration = Duration::from_secs(300);

#[derive(clap::Args)]
pub(super) struct Connection {
    /// The broker; the API key comes from HALLPASS_API_KEY [default: http://127.0.0.1:7400]
    #[arg(long, env = "HALLPASS_SERVER", value_name = "URL", global = true, hide_env_values = true)]
    server: Option<String>,
}

// A command whose subcommands all talk to a broker, and can print JSON.
#[derive(clap::Args)]
pub(super) struct ClientCommand<Command: clap::Subcommand> {
    #[command(subcommand)]
    pub command: Command,
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
    #[command(flatten)]
    pub connection: Connection,
}

impl Connection {
    pub(super) fn is_given(&self) -> bool {
        self.server.is_some()
    }

    /// Without a key, it is the broker that `hallpass serve` starts in this directory. That key goes to no other server.
    pub(super) fn open(&self) -> Result<Client, Failure> {
        let file = format!("{DEFAULT_DATA_DIR}/admin.key");
        let is_local = self.server.as_deref().is_none_or(|server| server.trim_end_matches('/') == DEFAULT_SERVER);
        let generated = || std::fs::read_to_string(&file).ok().filter(|_| is_local);
        let missing = || {
            let only =
                if is_local { String::new() } else { format!(", which is read by itself only for {DEFAULT_SERVER}") };
            format!("set HALLPASS_API_KEY to an API key; `hallpass serve` writes the first one to {file}{only}")
        };
        self.open_with(std::env::var("HALLPASS_API_KEY").ok().or_else(generated).ok_or_else(missing)?)
    }

    /// Sends nothing yet. Fails if the server is not an HTTP or HTTPS URL.
    pub(super) fn open_with(&self, key: String) -> Result<Client, Failure> {
        let server = self.server.as_deref().unwrap_or(DEFAULT_SERVER);
        if !server.starts_with("http://") && !server.starts_with("https://") {
            return Err(format!("--server must be a URL such as {DEFAULT_SERVER}").into());
        }
        Client::new(server, key.trim().to_owned())
    }
}

pub(super) struct Client {
    http: reqwest::blocking::Client,
    server: String,
    /// The URL without any password in it. Messages must use this one.
    masked_server: String,
    key: String,
}

/// The part of a broker's problem document that is shown.
#[derive(Debug, serde::Deserialize, thiserror::Error)]
#[error("{detail} ({code})")]
struct ProblemResponse {
    detail: String,
    code: String,
}

pub(super) fn is_not_found(failure: &Failure) -> bool {
    failure.downcast_ref::<ProblemResponse>().is_some_and(|problem| problem.code == "not_found")
}

/// Makes any id one segment of a path.
pub(super) fn path_segment(id: impl AsRef<str>) -> String {
    utf8_percent_encode(id.as_ref(), NON_ALPHANUMERIC).to_string()
}

impl Client {
    pub(super) fn new(server: &str, key: String) -> Result<Self, Failure> {
        let builder = reqwest::blocking::ClientBuilder::from(crate::http::outbound::client_for(server));
        let builder = builder.connect_timeout(CONNECT_TIMEOUT).timeout(TIMEOUT);
        let server = server.trim_end_matches('/').to_owned();
        Ok(Self { http: builder.build()?, masked_server: mask_url(&server), server, key })
    }

    /// A request without the API key.
    pub(super) fn anonymous(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.server))
    }

    pub(super) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.anonymous(method, path).bearer_auth(&self.key)
    }

    /// Sends a request and turns a problem document into a failure.
    pub(super) fn send(&self, request: RequestBuilder) -> Result<Response, Failure> {
        let response = request.send().map_err(|error| {
            format!("no answer from {}: {}", self.masked_server, crate::http::outbound::describe(error))
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        Err(match response.json::<ProblemResponse>() {
            Ok(problem) => problem.into(),
            Err(_) => format!("{} answered {status}", self.masked_server).into(),
        })
    }

    fn read<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Failure> {
        let answer = self.send(request)?.json().map_err(reqwest::Error::without_url);
        Ok(answer.map_err(|cause| format!("{} did not answer as a broker does: {cause}", self.masked_server))?)
    }

    pub(super) fn get<T: DeserializeOwned>(&self, path: &str, query: &[(&str, String)]) -> Result<T, Failure> {
        self.read(self.request(Method::GET, path).query(query))
    }

    pub(super) fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, Failure> {
        self.read(self.request(method, path).json(body))
    }

    /// Holds the whole list in memory. [`Self::each`] holds one page.
    pub(super) fn all(&self, path: &str, query: &[(&str, String)]) -> Result<Vec<Value>, Failure> {
        let mut items = Vec::new();
        self.each(path, query, |item| {
            items.push(item);
            Ok(())
        })?;
        Ok(items)
    }

    /// Visits every item of a list, page by page.
    pub(super) fn each<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &[(&str, String)],
        mut visit: impl FnMut(T) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        #[derive(serde::Deserialize)]
        struct Page<T> {
            items: Vec<T>,
            next: Option<String>,
        }
        let mut cursor = None;
        loop {
            let query: Vec<_> = query.iter().cloned().chain(cursor.map(|cursor| ("cursor", cursor))).collect();
            let page: Page<T> = self.get(path, &query)?;
            page.items.into_iter().try_for_each(&mut visit)?;
            cursor = page.next;
            if cursor.is_none() {
                return Ok(());
            }
        }
    }
}
