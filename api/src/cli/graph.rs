//! `hallpass graph`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Subcommand;
use hallpass_broker::GraphWrite;
use hallpass_metadata::{ObjectRef, read_yaml};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{ClientCommand, path_segment};
use super::{Failure, output, policy};
use crate::input::text_file;

pub(super) type Options = ClientCommand<Command>;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Show an object's attributes and relations
    Show {
        /// Such as user:maya
        object: ObjectRef,
    },
    /// Make one change, all or nothing: add, patch, move, rename or remove
    Write {
        /// YAML or JSON with any of `objects`, `relations`, `patch`, `set`, `rename` and `remove`; - for standard input
        file: PathBuf,
    },
}

pub(super) fn run(Options { command, json, connection }: Options) -> Result<ExitCode, Failure> {
    let client = connection.open()?;
    match command {
        Command::Show { object } => {
            let path = format!("/v1/objects/{}", path_segment(&object));
            let attributes = client.get::<Value>(&path, &[])?["attributes"].take();
            let relations = client.all(&format!("{path}/relations"), &[])?;
            if json {
                output::json(&json!({"id": object, "attributes": attributes, "relations": relations}))?;
            } else {
                output::print_line(format!("{object} {attributes}"))?;
                output::table(&["from", "relation", "to", "valid_from", "valid_until", "when"], &relations)?;
            }
        }
        Command::Write { file } => {
            let text = text_file::read(&file, None)?;
            // Typed first, so that a mistake is shown with its line.
            let write = read_yaml::<GraphWrite>(&text).and_then(|_| read_yaml::<Value>(&text));
            let write = write.map_err(|error| policy::format_problems(&file, &text, &error))?;
            let report: Value = client.call(Method::POST, "/v1/graph", &write)?;
            output::warnings_of(&report);
            if json {
                output::json(&report)?;
            } else {
                let counts = report.as_object().into_iter().flatten().filter(|(_, count)| count.as_u64() > Some(0));
                let counts = Vec::from_iter(counts.map(|(name, count)| format!("{} {count}", name.replace('_', " "))));
                let summary = if counts.is_empty() { "nothing".into() } else { counts.join(", ") };
                output::print_line(format!("Changed: {summary}."))?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
