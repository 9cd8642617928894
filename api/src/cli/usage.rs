//! `hallpass ticket usage` and `hallpass policy unused`.

use std::process::ExitCode;

use clap::Args;
use hallpass_broker::{GrantReport, GrantUsage, RoleNeed, UseCounts};
use hallpass_metadata::RoleName;
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{Client, Connection, path_segment};
use super::time_range::TimeRange;
use super::{Failure, output};
use crate::http::display;

const COLUMNS: [&str; 8] = ["subject", "actor", "operation", "object", "allowed", "denied", "first", "last"];
/// More than a ticket keeps.
const ALL_ROWS: &str = "10000";

#[derive(Deserialize)]
struct TicketUsage {
    items: Vec<Value>,
    total: UseCounts,
    dropped: UseCounts,
}

fn in_words(counts: UseCounts) -> String {
    format!("{} allowed and {} denied", counts.allowed, counts.denied)
}

pub(super) fn of_ticket(client: &Client, path: &str, as_json: bool) -> Result<ExitCode, Failure> {
    let TicketUsage { items, total, dropped } = client.get(path, &[("limit", ALL_ROWS.into())])?;
    if as_json {
        output::json(&json!({"items": items, "total": total, "dropped": dropped}))?;
    } else {
        output::table(&COLUMNS, &items)?;
    }
    if dropped != UseCounts::default() {
        output::warn(&format!("the list is full, and has no rows for {} uses", in_words(dropped)));
    }
    Ok(ExitCode::SUCCESS)
}

/// Nothing for a ticket that was never used, or from a broker that does not count.
pub(super) fn summary(client: &Client, path: &str) -> Option<String> {
    let TicketUsage { total, .. } = client.get(path, &[("limit", "1".into())]).ok()?;
    (total != UseCounts::default()).then(|| format!("Uses: {}. `ticket usage` lists them.", in_words(total)))
}

#[derive(Args)]
pub(super) struct Unused {
    #[command(flatten)]
    range: TimeRange,
    /// Show each grant of a role instead, and whether anyone needed it
    #[arg(long)]
    roles: bool,
    /// Show this role's holders instead, and whether each needed it
    #[arg(long, conflicts_with_all = ["roles", "until", "month"])]
    role: Option<RoleName>,
    /// Exit with 1 if anything listed was not needed
    #[arg(long)]
    exit_code: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Unused {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let (client, query) = (self.connection.open()?, self.range.query());
        let GrantReport { mut grants, counted_since, .. } = client.get("/v1/usage/grants", &query)?;
        // A grant that was used before counting began must not pass for one that nobody needs.
        match counted_since {
            None => output::warn("no use has been counted yet"),
            Some(since) if self.range.start().is_none_or(|from| from < since) => {
                output::warn(&format!("uses are counted since {since:.0}, and nothing is known of the time before"));
            }
            Some(_) => {}
        }
        let has_finding = if let Some(role) = &self.role {
            let holders = client.all(&format!("/v1/usage/roles/{}", path_segment(role)), &query)?;
            output::list(self.json, &["subject", "need", "last"], &holders)?;
            holders.iter().any(|holder| holder["need"] != json!(RoleNeed::Needed))
        } else {
            grants
                .retain(|it| if self.roles { it.role.is_some() } else { it.action.is_some() && !it.unused.is_empty() });
            self.print(&grants)?;
            grants.iter().any(|it| !it.unused.is_empty() || it.need() != RoleNeed::Needed)
        };
        Ok(ExitCode::from(u8::from(self.exit_code && has_finding)))
    }

    fn print(&self, grants: &[GrantUsage]) -> std::io::Result<()> {
        if self.json {
            return output::json(&json!({"items": grants}));
        }
        if grants.is_empty() {
            return output::print_line(if self.roles {
                "No role has a grant."
            } else {
                "Tickets used all that actions grant."
            });
        }
        let row = |it: &GrantUsage| {
            json!({
                "action": it.action, "role": it.role, "grant": display::grant(&it.grant), "uses": it.uses(),
                "never_used": it.unused, "need": it.need(), "covered": it.covered, "actions": it.actions,
            })
        };
        let columns: &[&str] = match self.roles {
            true => &["role", "grant", "need", "uses", "covered", "never_used", "actions"],
            false => &["action", "grant", "uses", "never_used"],
        };
        output::table(columns, &Vec::from_iter(grants.iter().map(row)))
    }
}
