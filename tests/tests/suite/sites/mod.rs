//! An ordinary web site behind a gateway: its routes, its logins, and people who sign in with a browser.

mod commands;
mod gateways;
mod in_chromium;
mod logins;
pub(crate) mod provider;
mod routes;
mod sessions;
mod sign_in;

use hallpass_tests::{Broker, Deployment, Reply, StoreKind, example};
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::{Value, json};

use self::provider::Provider;

const SECRET: &str = "the client's secret & more";
const HOST: &str = "help.example.com";
const SITE: &str = "https://help.example.com";
const PAGE: (&str, &str) = ("Accept", "text/html,*/*");

/// The example's, with another provider and another site.
fn policy(issuer: &str, site: &str) -> Value {
    let text = std::fs::read_to_string(example("web-site/policy.yaml")).unwrap();
    serde_saphyr::from_str(&text.replace("https://login.example.com", issuer).replace("http://127.0.0.1:8080", site))
        .unwrap()
}

/// Ana has a case of the first customer's, and Ben supervises.
fn help_desk(store: StoreKind, flags: &[&str]) -> Deployment {
    let deployment = Deployment::start_with(store, |command| _ = command.args(flags).env("OIDC_SECRET", SECRET));
    let (deployment, case) = (
        deployment.with_example("web-site"),
        json!({"action": "handle_case", "object": "customer:1", "assignee": "user:ana"}),
    );
    deployment.writer().call("PUT /v1/tickets/CASE-1", case).ok();
    deployment
}

/// A request that follows no redirect.
pub(crate) fn request(url: &str, line: &str, headers: &[(&str, &str)]) -> RequestBuilder {
    let client = Client::builder().tls_certs_only([]).no_proxy().redirect(reqwest::redirect::Policy::none());
    let (method, path) = line.split_once(' ').unwrap();
    let request = client.build().unwrap().request(method.parse().unwrap(), format!("{url}{path}"));
    headers.iter().fold(request, |request, (name, value)| request.header(*name, *value))
}

/// What Traefik or Caddy would be told.
fn ask_at(broker: &Broker, host: &str, line: &str, headers: &[(&str, &str)]) -> Reply {
    let (method, uri) = line.split_once(' ').unwrap();
    let original = [("X-Forwarded-Method", method), ("X-Forwarded-Uri", uri), ("X-Forwarded-Host", host)];
    Reply::to(request(&broker.url(), "GET /v1/gateway/forwarded", &[&original, headers].concat()))
}

fn ask(broker: &Broker, line: &str, headers: &[(&str, &str)]) -> Reply {
    ask_at(broker, HOST, line, headers)
}

/// The subject that the back end is told of, or the status and the cause of a denial.
fn outcome(reply: &Reply) -> String {
    match reply.status {
        200 => reply.header("x-hallpass-subject").unwrap().to_owned(),
        status => format!("{status} {}", reply.header("x-hallpass-denial").unwrap()),
    }
}

/// The help desk with a provider of the test's own.
struct Site {
    deployment: Deployment,
    provider: Provider,
    policy: Value,
}

impl Site {
    fn start(store: StoreKind, flags: &[&str]) -> Self {
        let provider = Provider::start();
        let mut site = Self { deployment: help_desk(store, flags), policy: policy(&provider.issuer, SITE), provider };
        site.change_policy(|policy| policy["logins"]["staff"]["audiences"] = json!(["api"]));
        site
    }

    #[track_caller]
    fn change_policy(&mut self, change: impl FnOnce(&mut Value)) -> Value {
        change(&mut self.policy);
        self.deployment.writer().call("PUT /v1/policy", self.policy.clone()).ok()
    }

    fn add_routes(&mut self, routes: Value) {
        self.change_policy(|policy| {
            policy["routes"].as_array_mut().unwrap().extend(routes.as_array().unwrap().clone())
        });
    }

    fn set_attributes(&self, subject: &str, attributes: Value) {
        self.deployment
            .writer()
            .call("POST /v1/graph", json!({"objects": [{"id": subject, "attributes": attributes}]}))
            .ok();
    }

    /// The value of `Authorization` for a login of Ana's, with changes to its claims.
    fn bearer(&self, changes: Value) -> String {
        format!("Bearer {}", self.provider.token(json!({"aud": "api"}), changes))
    }

    fn outcome(&self, line: &str, headers: &[(&str, &str)]) -> String {
        outcome(&ask(self.deployment.reader(), line, headers))
    }

    /// One of Hallpass's own pages, from the broker that gets the changes.
    fn page(&self, line: &str, headers: &[(&str, &str)]) -> Reply {
        Reply::to(request(&self.deployment.writer().url(), line, &[&[("Host", HOST)], headers].concat()))
    }

    /// The session's cookie for Ana, or for whom the changes to the ID token name.
    #[track_caller]
    fn sign_in(&self, changes: Value) -> String {
        provider::sign_in(&self.provider, changes, |line, headers| self.page(line, headers))
    }
}
