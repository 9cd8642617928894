//! The second half of `hallpass demo`: someone who has no ticket asks for one, with their own login.

use std::io::Write;

use hallpass_broker::Tuple;
use reqwest::Method;
use serde_json::{Value, json};

use super::provider::DemoProvider;
use crate::cli::Failure;
use crate::cli::client::Client;

const PAGE: &str = "/deals/1001";

pub(super) fn tell(url: &str, provider: &DemoProvider, out: &mut impl Write) -> Result<(), Failure> {
    let (asker, approver) =
        (Client::new(url, provider.login_of("omar")?)?, Client::new(url, provider.login_of("jonas")?)?);
    let open_page = |out: &mut dyn Write| -> Result<(), Failure> {
        let request = asker.request(Method::GET, "/v1/gateway/nginx").header("X-Original-Method", "GET");
        let status = request.header("X-Original-URI", PAGE).send()?.status();
        Ok(writeln!(out, "  at the gateway, GET {PAGE} with his own login: {status}")?)
    };
    writeln!(out, "\nDENIED  user:omar wants to see that deal too, and has no ticket.")?;
    open_page(out)?;

    let wish =
        json!({"action": "review_deal", "object": "sales_deal:1001", "reason": "My customer wants the same crane"});
    let asked: Value = asker.call(Method::POST, "/v1/me/requests", &wish)?;
    let id = asked["id"].as_str().unwrap_or_default();
    let waiting: Value = approver.get(&format!("/v1/me/requests/{id}"), &[])?;
    writeln!(
        out,
        "\nASKS    He asks for it. The deal's manager is away, so her deputy user:jonas sees what it grants."
    )?;
    let tuples: Vec<Tuple> = serde_json::from_value(waiting["preview"]["tuples"].clone())?;
    tuples
        .iter()
        .try_for_each(|tuple| writeln!(out, "    {tuple}, for {}", waiting["ttl"].as_str().unwrap_or_default()))?;

    approver.call::<Value>(Method::POST, &format!("/v1/me/requests/{id}/approve"), &json!({}))?;
    writeln!(out, "\nIN      The deputy approves.")?;
    open_page(out)?;

    asker.call::<Value>(Method::POST, &format!("/v1/me/tickets/{id}/complete"), &json!({}))?;
    writeln!(out, "\nOUT     He completes the ticket.")?;
    open_page(out)
}
