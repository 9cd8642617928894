//! `hallpass ticket`.

use std::process::ExitCode;

use clap::{Args, Subcommand};
use hallpass_metadata::{JsonMap, ObjectRef, Period, TicketId};
use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};

use super::client::{ClientCommand, path_segment};
use super::{Failure, output, usage};
use crate::input::json::{cell_text, parse_json_object, without_nulls};

const COLUMNS: [&str; 6] = ["id", "state", "action", "object", "assignee", "expires_at"];

pub(super) type Options = ClientCommand<Command>;

#[derive(Subcommand)]
pub(super) enum Command {
    /// State what a ticket should be: create, assign, reassign or unassign it
    #[command(visible_alias = "assign")]
    Put(Box<WithId<PutBody>>),
    /// Close a ticket as done
    Complete(WithId<CloseBody>),
    /// Close a ticket as called off
    Cancel(WithId<CloseBody>),
    /// Take an open ticket
    Claim(WithId<Claim>),
    /// Hand a ticket on
    Delegate(WithId<Delegation>),
    /// Give the assignment a new end
    Renew(WithId<Renewal>),
    /// Make a ticket open, with no assignee
    Reopen(WithId<NoBody>),
    /// Print a token for the assignee
    Token(WithId<TokenBody>),
    /// Show a ticket, its tuples and how often it was used
    #[command(visible_alias = "get")]
    Show(WithId<NoBody>),
    /// List the objects that a ticket reaches
    Map(WithId<NoBody>),
    /// List what was done and tried under a ticket
    Usage(WithId<NoBody>),
    /// List tickets
    List(Filter),
}

#[derive(Args)]
pub(super) struct WithId<Body: Args> {
    /// The ticket's id
    id: TicketId,
    #[command(flatten)]
    body: Body,
}

#[derive(Args, Serialize)]
pub(super) struct NoBody {}

#[derive(Args, Serialize)]
pub(super) struct PutBody {
    /// The action type
    #[arg(long)]
    action: String,
    /// Such as sales_deal:1001
    #[arg(long)]
    object: ObjectRef,
    /// A subject, or auto; without it the ticket is open
    #[arg(long, value_name = "SUBJECT")]
    assignee: Option<String>,
    /// Who asked for the work, and so may not do it
    #[arg(long, value_name = "SUBJECT")]
    requester: Option<ObjectRef>,
    /// How long the assignment lasts
    #[arg(long, value_name = "DURATION")]
    ttl: Option<Period>,
    /// When access begins: an RFC 3339 time, or a day
    #[arg(long, value_parser = crate::input::time::parse_argument, value_name = "TIME")]
    starts_at: Option<jiff::Timestamp>,
    /// What conditions see
    #[arg(long, value_parser = parse_json_object, value_name = "JSON")]
    context: Option<JsonMap>,
    /// The process that it is part of
    #[arg(long)]
    process: Option<String>,
    /// Its task in the process
    #[arg(long)]
    task: Option<String>,
    /// The run of the process that it belongs to
    #[arg(long)]
    case: Option<String>,
    /// The system that it comes from, for `reconcile` and limited keys
    #[arg(long)]
    source: Option<String>,
    /// The sender's version of the ticket
    #[arg(long, value_name = "N")]
    sequence: Option<u64>,
}

#[derive(Args, Serialize)]
pub(super) struct TokenBody {
    /// The service that it is meant for [default: hallpass]
    #[arg(long)]
    audience: Option<String>,
    /// Give the ticket's permissions alone
    #[arg(long = "no-roles", action = clap::ArgAction::SetFalse)]
    #[serde(skip_serializing_if = "Clone::clone")]
    roles: bool,
    /// The agent that will work for the holder; implies --no-roles
    #[arg(long, value_name = "SUBJECT")]
    actor: Option<ObjectRef>,
}

#[derive(Args, Serialize)]
pub(super) struct CloseBody {
    /// Refuse unless this is the assignee
    #[arg(long, value_name = "SUBJECT")]
    by: Option<ObjectRef>,
    /// Chooses the way on in a process
    #[arg(long)]
    outcome: Option<String>,
}

#[derive(Args, Serialize)]
pub(super) struct Claim {
    /// Who takes it
    #[arg(long, value_name = "SUBJECT")]
    by: ObjectRef,
}

#[derive(Args, Serialize)]
pub(super) struct Delegation {
    /// Who holds it now
    #[arg(long, value_name = "SUBJECT")]
    by: ObjectRef,
    /// Who gets it
    #[arg(long, value_name = "SUBJECT")]
    to: ObjectRef,
}

#[derive(Args, Serialize)]
pub(super) struct Renewal {
    /// How long from now
    #[arg(long, value_name = "DURATION")]
    ttl: Option<Period>,
}

#[derive(Args)]
pub(super) struct Filter {
    /// Only those that this subject holds or held last
    #[arg(long, value_name = "SUBJECT")]
    assignee: Option<String>,
    /// Only those in this state
    #[arg(long, value_parser = ["open", "assigned", "expired", "completed", "cancelled"])]
    state: Option<String>,
    /// Only those on this object
    #[arg(long)]
    object: Option<String>,
}

impl<Body: Args + Serialize> WithId<Body> {
    fn request(&self, method: Method, step: &str) -> (Method, String, Value) {
        let body = without_nulls(json!(self.body));
        (method, format!("/v1/tickets/{}{step}", path_segment(self.id.as_str())), body)
    }
}

pub(super) fn run(Options { command, json, connection }: Options) -> Result<ExitCode, Failure> {
    let client = connection.open()?;
    let (method, path, body) = match &command {
        Command::Put(ticket) => ticket.request(Method::PUT, ""),
        Command::Complete(ticket) => ticket.request(Method::POST, "/complete"),
        Command::Cancel(ticket) => ticket.request(Method::POST, "/cancel"),
        Command::Claim(ticket) => ticket.request(Method::POST, "/claim"),
        Command::Delegate(ticket) => ticket.request(Method::POST, "/delegate"),
        Command::Renew(ticket) => ticket.request(Method::POST, "/renew"),
        Command::Reopen(ticket) => ticket.request(Method::POST, "/reopen"),
        Command::Token(ticket) => ticket.request(Method::POST, "/token"),
        Command::Show(ticket) => ticket.request(Method::GET, ""),
        Command::Map(ticket) => {
            let reached = client.all(&ticket.request(Method::GET, "/dependency-map").1, &[])?;
            output::list(json, &["object", "operations", "paths"], &reached)?;
            return Ok(ExitCode::SUCCESS);
        }
        Command::Usage(ticket) => return usage::of_ticket(&client, &ticket.request(Method::GET, "/usage").1, json),
        Command::List(Filter { assignee, state, object }) => {
            let filters = [("assignee", assignee), ("state", state), ("object", object)];
            let query: Vec<_> = filters.into_iter().filter_map(|(name, value)| Some((name, value.clone()?))).collect();
            output::list(json, &COLUMNS, &client.all("/v1/tickets", &query)?)?;
            return Ok(ExitCode::SUCCESS);
        }
    };
    let answer: Value =
        if method == Method::GET { client.get(&path, &[])? } else { client.call(method, &path, &body)? };
    match command {
        _ if json => output::json(&answer)?,
        Command::Token(_) => output::print_line(cell_text(&answer["access_token"]))?,
        _ => {
            output::table(&COLUMNS, std::slice::from_ref(&answer))?;
            answer["reason"].as_str().into_iter().try_for_each(|reason| output::print_line(format!("  {reason}")))?;
            let mut tuples = answer["tuples"].as_array().into_iter().flatten();
            tuples.try_for_each(|tuple| output::print_line(format!("  {}", cell_text(tuple))))?;
            if matches!(command, Command::Show(_)) {
                usage::summary(&client, &format!("{path}/usage")).into_iter().try_for_each(output::print_line)?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
