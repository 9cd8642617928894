//! What `demo --serve` shows: the sales example, with an organisation, a process and some tickets.

use std::collections::BTreeMap;
use std::io::Write;

use jiff::{Timestamp, ToSpan, tz::TimeZone};
use reqwest::Method;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{GRAPH, POLICY};
use crate::cli::Failure;
use crate::cli::client::Client;

const SHOWCASE: &str = include_str!("showcase.yaml");

#[derive(Deserialize)]
struct Showcase {
    policy: Value,
    objects: Map<String, Value>,
    relations: Vec<[String; 3]>,
    limited_relations: Vec<Value>,
    away: String,
    requests: Vec<(String, String, Value)>,
}

/// Adds to maps and lists.
fn merge(base: &mut Value, more: Value) {
    match (base, more) {
        (Value::Object(base), Value::Object(more)) => {
            more.into_iter().for_each(|(key, value)| merge(base.entry(key).or_insert(Value::Null), value));
        }
        (Value::Array(base), Value::Array(more)) => base.extend(more),
        (base, more) => *base = more,
    }
}

/// Each user's id and name.
pub(super) fn people() -> Result<Vec<(String, String)>, Failure> {
    let (showcase, graph): (Showcase, Value) = (serde_saphyr::from_str(SHOWCASE)?, serde_json::from_str(GRAPH)?);
    let of_example = graph["objects"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|it| Some((it["id"].as_str()?, &it["attributes"])));
    let all: BTreeMap<_, _> = of_example.chain(showcase.objects.iter().map(|(id, all)| (id.as_str(), all))).collect();
    let users = all.into_iter().filter_map(|(id, attributes)| Some((id.strip_prefix("user:")?, attributes)));
    Ok(users.map(|(id, attributes)| (id.into(), attributes["name"].as_str().unwrap_or(id).into())).collect())
}

/// The policy and the graph, without any ticket.
pub(super) fn load_company(client: &Client, login: Value, site_url: &str) -> Result<(), Failure> {
    let mut showcase: Showcase = serde_saphyr::from_str(&SHOWCASE.replace("SITE", site_url))?;
    let mut policy: Value = serde_saphyr::from_str(POLICY)?;
    merge(&mut policy, showcase.policy);
    policy["logins"] = json!({"demo": login});
    client.call::<Value>(Method::PUT, "/v1/policy", &policy)?;
    client.send(client.request(Method::POST, "/v1/graph").body(GRAPH))?;

    let today = TimeZone::UTC.to_datetime(Timestamp::now()).date();
    let absence = json!({"absent": [{"from": today.yesterday()?, "until": today.checked_add(2.weeks())?}]});
    merge(showcase.objects.entry(showcase.away).or_insert(Value::Null), absence);
    let objects: Vec<_> = showcase.objects.iter().map(|(id, all)| json!({"id": id, "attributes": all})).collect();
    let plain = showcase.relations.iter().map(|[from, name, to]| json!({"from": from, "relation": name, "to": to}));
    let relations: Vec<_> = plain.chain(showcase.limited_relations).collect();
    client.call::<Value>(Method::POST, "/v1/graph", &json!({"objects": objects, "relations": relations}))?;

    Ok(())
}

pub(super) fn load(client: &Client, login: Value, site_url: &str) -> Result<(), Failure> {
    load_company(client, login, site_url)?;
    for (method, path, body) in serde_saphyr::from_str::<Showcase>(SHOWCASE)?.requests {
        client.call::<Value>(method.parse()?, &path, &body)?;
    }
    Ok(())
}

pub(super) fn print_sign_in(url: &str, site_url: &str, key: &str, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "Hallpass is running with a made-up company.\n")?;
    writeln!(out, "  Console       {url}/console")?;
    writeln!(out, "  Sign in with  {key}")?;
    writeln!(out, "\nTo see someone ask for access:\n")?;
    writeln!(out, "  1. Open {site_url}/deals/1001 as Omar. He is denied, and asks.")?;
    writeln!(out, "  2. Open {url}/_hallpass/work as Jonas, and approve.")?;
    writeln!(out, "  3. As Omar, go on to the deal. Complete the ticket under My work, and try again.\n")?;
    writeln!(out, "The key works for the API too. Ctrl-C stops the server and deletes its data.")
}
