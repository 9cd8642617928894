//! `hallpass reconcile` and `hallpass revoke`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Args};
use hallpass_broker::Cleanup;
use hallpass_metadata::{ActionName, Label, ObjectRef};
use jiff::Timestamp;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::Connection;
use super::{Failure, output, ticket_list};
use crate::input::{text_file, time};

#[derive(Args)]
pub(super) struct Reconcile {
    /// A hook's name, or the `source` that tickets were given
    source: Label,
    /// The ids that it holds open, one on each line, in a table or as a JSON list; - for standard input
    file: PathBuf,
    /// The table's column with the ids [default: `id`, or one with a like name]
    #[arg(long, value_name = "HEADER")]
    id_column: Option<String>,
    /// Put this before each id, such as jira:
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    id_prefix: String,
    /// When taking the list began
    #[arg(long, value_parser = time::parse_argument, value_name = "TIME")]
    as_of: Timestamp,
    /// Allow it to end up to this many tickets, whatever the guard thinks
    #[arg(long, value_name = "N")]
    max_ended: Option<usize>,
    #[command(flatten)]
    common: CommonOptions,
}

#[derive(Args)]
#[command(group(ArgGroup::new("which").required(true).multiple(true).args(["subject", "object", "reaching", "action"])))]
pub(super) struct Revoke {
    /// The tickets that this subject holds
    #[arg(long)]
    subject: Option<ObjectRef>,
    /// The tickets on this object
    #[arg(long)]
    object: Option<ObjectRef>,
    /// The tickets that give anything on this object
    #[arg(long, value_name = "OBJECT")]
    reaching: Option<ObjectRef>,
    /// The tickets of this action type
    #[arg(long)]
    action: Option<ActionName>,
    /// Cancel them instead of leaving them open
    #[arg(long)]
    cancel: bool,
    /// For the audit trail
    #[arg(long)]
    reason: Option<String>,
    #[command(flatten)]
    common: CommonOptions,
}

#[derive(Args)]
struct CommonOptions {
    /// Only show what would happen
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

impl CommonOptions {
    fn run(&self, path: &str, mut body: Value) -> Result<ExitCode, Failure> {
        body["dry_run"] = self.dry_run.into();
        let cleanup: Cleanup = self.connection.open()?.call(Method::POST, path, &body)?;
        cleanup.note.iter().for_each(|note| output::warn(note));
        if self.json {
            output::json(&cleanup)?;
            return Ok(ExitCode::SUCCESS);
        }
        let verb = if self.dry_run { "would end" } else { "ended" };
        cleanup.ended.iter().try_for_each(|id| output::print_line(format!("{verb}  {id}")))?;
        cleanup
            .as_agent
            .iter()
            .try_for_each(|id| output::print_line(format!("{verb}  its work as an agent on {id}")))?;
        cleanup.requests.iter().try_for_each(|id| output::print_line(format!("{verb}  {id}, a pending request")))?;
        cleanup
            .changed_since
            .iter()
            .try_for_each(|id| output::print_line(format!("kept  {id}, which changed since")))?;
        output::print_line(format!("Tickets {verb}: {}", cleanup.ended.len()).replace("would end", "that would end"))?;
        if !cleanup.as_agent.is_empty() {
            output::print_line(format!(
                "Tickets that lose an agent and keep their holder: {}",
                cleanup.as_agent.len()
            ))?;
        }
        cleanup.warning.iter().for_each(|warning| output::warn(warning));
        Ok(ExitCode::SUCCESS)
    }
}

pub(super) fn reconcile(options: Reconcile) -> Result<ExitCode, Failure> {
    let ids = ticket_list::read_ids(&text_file::read(&options.file, None)?, options.id_column.as_deref());
    let ids = ids.map_err(|cause| format!("{}: {cause}", options.file.display()))?;
    let open = Vec::from_iter(ids.iter().map(|id| format!("{}{id}", options.id_prefix)));
    let body = json!({"source": options.source, "open": open, "as_of": options.as_of, "max_ended": options.max_ended});
    options.common.run("/v1/reconcile", body)
}

pub(super) fn revoke(
    Revoke { subject, object, reaching, action, cancel, reason, common }: Revoke,
) -> Result<ExitCode, Failure> {
    let body = json!({"subject": subject, "object": object, "reaching": reaching, "action": action, "cancel": cancel, "reason": reason});
    common.run("/v1/revoke", body)
}
