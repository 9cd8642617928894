//! `hallpass login`.

use std::path::Path;
use std::process::ExitCode;

use clap::Subcommand;
use hallpass_metadata::ObjectRef;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, ClientCommand};
use super::{Failure, output};
use crate::input::json::cell_text;
use crate::input::text_file;

pub(super) type Options = ClientCommand<Command>;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Show who a JWT stands for, or which check it fails; exits 1 if it is refused
    Test {
        /// The JWT; - for standard input, which keeps it out of the shell's history
        // Several words, so that a pasted `Bearer` does not get the token quoted in a usage error.
        #[arg(required = true)]
        token: Vec<String>,
    },
    /// List someone's browser sessions
    Sessions {
        /// Such as user:maya
        subject: ObjectRef,
    },
    /// End all of someone's browser sessions
    End {
        /// Such as user:maya
        subject: ObjectRef,
    },
}

pub(super) fn run(Options { command, json, connection }: Options) -> Result<ExitCode, Failure> {
    let client = connection.open()?;
    match command {
        Command::Test { token } => return test(&client, &token.join(" "), json),
        Command::Sessions { subject } => {
            let answer: Value = client.get("/v1/sessions", &[("subject", subject.to_string())])?;
            let sessions = answer["sessions"].as_array().map_or(&[][..], Vec::as_slice);
            output::list(json, &["site", "login", "created_at", "expires_at"], sessions)?;
        }
        Command::End { subject } => {
            let request = client.request(Method::DELETE, "/v1/sessions").query(&[("subject", &subject)]);
            let answer: Value = client.send(request)?.json()?;
            if json {
                output::json(&answer)?
            } else {
                output::print_line(format!("Sessions ended: {}.", answer["ended"]))?
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn test(client: &Client, given: &str, json: bool) -> Result<ExitCode, Failure> {
    let text = if given == "-" { text_file::read(Path::new("-"), None)? } else { given.to_owned() };
    let token = text.split_whitespace().next_back().unwrap_or_default();
    let answer: Value = client.call(Method::POST, "/v1/logins/test", &json!({"token": token}))?;
    let is_accepted = answer["accepted"] == true;
    let login = answer["login"].as_str().map_or("the --idp-* flags".into(), |name| format!("the login `{name}`"));
    match is_accepted {
        _ if json => output::json(&answer)?,
        true => output::print_line(format!("Accepted as {}, by {login}.", cell_text(&answer["subject"])))?,
        false => output::print_line(format!("Refused: {}.", cell_text(&answer["cause"])))?,
    }
    Ok(ExitCode::from(u8::from(!is_accepted)))
}
