//! `hallpass demo`: a ticket's life and a request's, over HTTP, on a server that is thrown away afterwards.

mod provider;
mod showcase;
mod site;
mod story;

use std::io::Write;
use std::net::TcpListener;
use std::process::ExitCode;

use clap::Args;
use hallpass_broker::{BrokerSettings, Ticket, Tuple};
use reqwest::Method;
use serde_json::{Value, json};

use self::provider::DemoProvider;
use super::client::{Client, path_segment};
use super::{Failure, serve};
use crate::http::{self, ServerSettings, StopSignals};

const POLICY: &str = include_str!("../sales-example/policy.yaml");
const GRAPH: &str = include_str!("../sales-example/graph.json");
/// Where the example gateways listen.
const EXAMPLE_GATEWAY: &str = "http://127.0.0.1:8080";
const TICKET: &str = "DEAL-1";
const ASSIGNEE: &str = "user:maya";
const CHECKS: [(&str, &str); 6] = [
    ("retrieve", "sales_deal:1001"),
    ("access", "product:crane"),
    ("display", "product:winch"),
    ("display", "product:tractor"),
    ("retrieve", "sales_deal:1002"),
    ("edit", "customer:harbour"),
];

#[derive(Args)]
pub(super) struct Options {
    /// Leave a web site and the console running with made-up data, until Ctrl-C
    #[arg(long)]
    serve: bool,
    /// Where the console listens; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0", requires = "serve")]
    listen: String,
}

pub(super) fn run(Options { serve, listen }: &Options) -> Result<ExitCode, Failure> {
    // Locals are dropped in reverse, so the runtime and its store are gone before their folder is deleted.
    let (folder, runtime) = (tempfile::tempdir()?, serve::runtime()?);
    let listener = serve::bind(listen)?;
    let address = listener.local_addr()?;
    let url = format!("http://{address}");
    let mut settings = BrokerSettings::new(folder.path());
    settings.issuer.clone_from(&url);
    let opened = runtime.block_on(serve::open(settings, None))?;
    let (server, backend) =
        runtime.block_on(async { http::start(listener, ServerSettings::new(url.clone()), StopSignals::listen()?) })?;
    backend.send(opened);
    let handle = server.handle();
    let running = runtime.spawn(server);

    let key = std::fs::read_to_string(folder.path().join("admin.key"))?.trim().to_owned();
    let (client, [for_provider, for_site]) =
        (Client::new(&url, key.clone())?, [(); 2].map(|()| TcpListener::bind((address.ip(), 0))));
    let (for_provider, for_site) = (for_provider?, for_site?);
    let site_url = format!("http://{}", for_site.local_addr()?);
    let sites = vec![url.clone(), site_url.clone(), EXAMPLE_GATEWAY.into()];
    let provider = DemoProvider::new(&for_provider, sites, showcase::people()?)?;
    runtime.spawn(runtime.block_on(async { provider.clone().start(for_provider) })?);
    if *serve {
        showcase::load(&client, provider.login(), &site_url)?;
        runtime.spawn(runtime.block_on(async { site::start(for_site, url.clone()) })?);
        showcase::print_sign_in(&url, &site_url, &key, &mut std::io::stdout())?;
        // The server ends on SIGINT and SIGTERM, and the folder goes with it.
        runtime.block_on(running)??;
        return Ok(ExitCode::SUCCESS);
    }
    let (walkthrough, out) = (Walkthrough { client }, &mut std::io::stdout());
    let outcome = walkthrough
        .run(&url, out)
        .and_then(|()| showcase::load_company(&walkthrough.client, provider.login(), &site_url))
        .and_then(|()| story::tell(&url, &provider, out));
    runtime.block_on(handle.stop(false));
    outcome.map(|()| ExitCode::SUCCESS)
}

struct Walkthrough {
    client: Client,
}

impl Walkthrough {
    fn run(&self, url: &str, out: &mut impl Write) -> Result<(), Failure> {
        let (client, ticket) = (&self.client, format!("/v1/tickets/{}", path_segment(TICKET)));
        client.send(client.request(Method::PUT, "/v1/policy").body(POLICY))?;
        client.send(client.request(Method::POST, "/v1/graph").body(GRAPH))?;
        writeln!(out, "Hallpass is running at {url} with the made-up sales example.")?;

        writeln!(out, "\nBEFORE  {ASSIGNEE} owns one customer account and has no ticket.")?;
        self.show(None, out)?;

        let spec = json!({"action": "evaluate_deal", "object": "sales_deal:1001", "assignee": ASSIGNEE});
        let assigned: Ticket = client.call(Method::PUT, &ticket, &spec)?;
        writeln!(out, "\nDURING  Ticket {TICKET} asks her to evaluate sales_deal:1001.\n  the ticket's tuples")?;
        assigned.tuples.iter().try_for_each(|tuple| writeln!(out, "    {tuple}"))?;
        let token: Value = client.call(Method::POST, &format!("{ticket}/token"), &json!({}))?;
        self.show(token["access_token"].as_str(), out)?;

        client.call::<Ticket>(Method::POST, &format!("{ticket}/complete"), &json!({"by": ASSIGNEE}))?;
        writeln!(out, "\nAFTER   She completes it. The ticket's tuples are gone and her role's remain.")?;
        self.show(token["access_token"].as_str(), out)
    }

    fn show(&self, token: Option<&str>, out: &mut impl Write) -> Result<(), Failure> {
        writeln!(out, "  her permissions")?;
        self.client.each("/v1/permissions", &[("subject", ASSIGNEE.into())], |permission: Value| {
            let source = permission["sources"][0].as_object().and_then(|source| source.iter().next());
            let source = source.map(|(kind, name)| format!("{kind} {}", name.as_str().unwrap_or_default()));
            let tuple = serde_json::from_value::<Tuple>(permission)?.to_string();
            Ok(writeln!(out, "    {tuple:<46}from {}", source.unwrap_or_default())?)
        })?;
        writeln!(out, "  decisions")?;
        let entity = |name: &str| name.split_once(':').map(|(kind, id)| json!({"type": kind, "id": id}));
        for (operation, object) in CHECKS {
            let request =
                json!({"subject": entity(ASSIGNEE), "action": {"name": operation}, "resource": entity(object)});
            let answer: Value = self.client.call(Method::POST, "/access/v1/evaluation", &request)?;
            writeln!(out, "    {:<6}{operation} {object}", if answer["decision"] == true { "allow" } else { "deny" })?;
        }
        if let Some(token) = token {
            let request = self.client.anonymous(Method::GET, "/v1/gateway/nginx").bearer_auth(token);
            let status =
                request.header("X-Original-Method", "GET").header("X-Original-URI", "/deals/1001").send()?.status();
            writeln!(out, "  at the gateway, GET /deals/1001 with the ticket's token: {status}")?;
        }
        Ok(())
    }
}
