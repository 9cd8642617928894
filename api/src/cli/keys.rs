//! `hallpass keys`.

use std::process::ExitCode;

use clap::Subcommand;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{ClientCommand, path_segment};
use super::{Failure, output};
use crate::input::json::{cell_text, without_nulls};

const COLUMNS: [&str; 9] =
    ["id", "name", "scopes", "created_at", "revoked_at", "expires_at", "last_used_at", "actions", "source"];

pub(super) type Options = ClientCommand<Command>;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make an API key and print its secret, which is shown only now; in JSON it is `key`
    Create {
        /// What it is for
        name: String,
        /// What it may do, joined by commas
        #[arg(long, alias = "scope", required = true, value_delimiter = ',')]
        #[arg(value_parser = ["admin", "graph", "tickets", "decide", "audit", "metrics", "scim"])]
        scopes: Vec<String>,
        /// It sees and changes only tickets of these actions, joined by commas
        #[arg(long, alias = "action", value_delimiter = ',')]
        actions: Option<Vec<String>>,
        /// It sees and changes only tickets of this source, which its own tickets get
        #[arg(long)]
        source: Option<String>,
        /// When it stops working: an RFC 3339 time, or a day
        #[arg(long, value_parser = crate::input::time::parse_argument, value_name = "TIME")]
        expires_at: Option<jiff::Timestamp>,
    },
    /// List API keys
    List,
    /// Revoke an API key
    Revoke {
        /// The id that `keys list` shows, not the secret
        id: String,
    },
    /// Move every broker to its next signing key
    RotateSigning,
    /// Withdraw a signing key, and with it all tokens that it signed
    RevokeSigning {
        /// The `kid` that the key set and its tokens' headers show
        #[arg(allow_hyphen_values = true)]
        id: String,
    },
}

pub(super) fn run(Options { command, json, connection }: Options) -> Result<ExitCode, Failure> {
    let (client, nothing) = (connection.open()?, json!({}));
    let (method, path, body) = match &command {
        Command::List => {
            output::list(json, &COLUMNS, &client.all("/v1/keys", &[])?)?;
            return Ok(ExitCode::SUCCESS);
        }
        Command::Create { name, scopes, actions, source, expires_at } => {
            let key =
                json!({"name": name, "scopes": scopes, "actions": actions, "source": source, "expires_at": expires_at});
            (Method::POST, "/v1/keys".into(), without_nulls(key))
        }
        Command::Revoke { id } => (Method::DELETE, format!("/v1/keys/{}", path_segment(id)), nothing),
        Command::RotateSigning => (Method::POST, "/v1/signing-keys/rotate".into(), nothing),
        Command::RevokeSigning { id } => {
            (Method::POST, format!("/v1/signing-keys/{}/revoke", path_segment(id)), nothing)
        }
    };
    let answer: Value = client.call(method, &path, &body)?;
    match command {
        _ if json => output::json(&answer)?,
        // The secret alone goes to standard output, so that `$(...)` captures it.
        Command::Create { .. } => {
            eprintln!("Made the key {}. Its secret is shown only now.", cell_text(&answer["id"]));
            let has_tickets = answer["scopes"].as_array().is_some_and(|scopes| scopes.contains(&"tickets".into()));
            if has_tickets && answer["actions"].is_null() && answer["source"].is_null() {
                output::warn(
                    "it can assign any action to anybody and act with their roles; limit it with --actions and --source",
                );
            }
            output::print_line(cell_text(&answer["key"]))?;
        }
        Command::Revoke { .. } => output::table(&COLUMNS, &[answer])?,
        _ => output::print_line("Done.")?,
    }
    Ok(ExitCode::SUCCESS)
}
