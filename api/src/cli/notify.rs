//! `hallpass notify`.

use std::process::ExitCode;

use clap::Subcommand;
use hallpass_metadata::Label;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{ClientCommand, path_segment};
use super::{Failure, output};
use crate::input::json::cell_text;

pub(super) type Options = ClientCommand<Command>;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Have the broker send a test message through a channel; exits 1 if it is not taken
    Test {
        /// The channel's name in the policy
        channel: Label,
        /// For e-mail, who gets it [default: the channel's `to`]
        #[arg(long, value_name = "ADDRESS")]
        to: Option<String>,
    },
    /// Show how each channel is doing; exits 1 if one is failing
    Status,
}

pub(super) fn run(Options { command, json, connection }: Options) -> Result<ExitCode, Failure> {
    let client = connection.open()?;
    let Command::Test { channel, to } = command else {
        let answer: Value = client.get("/v1/notices", &[])?;
        let channels = answer["channels"].as_array().map_or(&[][..], Vec::as_slice);
        output::list(json, &["channel", "queued", "sent", "dropped", "failures", "last_error"], channels)?;
        return Ok(ExitCode::from(u8::from(channels.iter().any(|channel| channel["failures"] != 0))));
    };
    let path = format!("/v1/notices/{}/test", path_segment(&channel));
    let verdict: Value = client.call(Method::POST, &path, &json!({"to": to}))?;
    match (json, verdict["sent"] == true) {
        (true, _) => output::json(&verdict)?,
        (_, true) => output::print_line(format!("`{channel}` took the message."))?,
        (_, false) => output::print_line(format!("It was not sent: {}", cell_text(&verdict["cause"])))?,
    }
    Ok(ExitCode::from(u8::from(verdict["sent"] != true)))
}
