//! `hallpass sync`: an import with a named source, which reads a directory or a database in place of files.

mod ldap;
mod sql;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use hallpass_metadata::Period;

use super::import::{WriteFlags, apply};
use super::{Failure, print_failure};
use crate::import::{Options, Reader};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Read people, groups and units from LDAP or Active Directory
    Ldap(Box<ldap::Options>),
    /// Read objects and relations from queries
    Sql(Box<sql::Options>),
}

#[derive(clap::Args)]
struct SyncFlags {
    /// Keep running, and sync this often, such as 5m
    #[arg(long, value_name = "DURATION", conflicts_with_all = ["dry_run", "max_removals"])]
    interval: Option<Period>,
    /// Remove up to so many, however incomplete the answer looks
    #[arg(long, value_name = "COUNT")]
    max_removals: Option<usize>,
    /// How long to wait for each answer
    #[arg(long, value_name = "DURATION", default_value = "2m")]
    timeout: Period,
    #[command(flatten)]
    write: WriteFlags,
}

impl SyncFlags {
    fn run(
        &self,
        options: Options,
        read: impl Fn(&mut Reader<'_>) -> Result<(), Failure>,
    ) -> Result<ExitCode, Failure> {
        let options = Options { sync: true, max_removals: self.max_removals, ..options };
        let Some(interval) = self.interval.map(Duration::from) else { return apply(&self.write, &options, read) };
        loop {
            let started = Instant::now();
            // The directory or the broker may well be back next time.
            apply(&self.write, &options, &read).err().iter().for_each(print_failure);
            std::thread::sleep(interval.saturating_sub(started.elapsed()));
        }
    }
}

/// A secret is not a flag, since everyone on the machine can read those.
fn secret(variable: &str) -> Result<String, Failure> {
    let from_file = std::env::var_os(format!("{variable}_FILE")).map(|path| {
        let text = crate::input::text_file::read(path.as_ref(), None);
        text.map(|text| text.trim_end_matches(['\r', '\n']).to_owned())
    });
    let secret = from_file.transpose()?.or_else(|| std::env::var(variable).ok()).filter(|secret| !secret.is_empty());
    Ok(secret.ok_or_else(|| format!("set {variable}, or name a file that holds it in {variable}_FILE"))?)
}

pub(super) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::Ldap(options) => ldap::run(&options),
        Command::Sql(options) => sql::run(&options),
    }
}
