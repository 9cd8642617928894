//! `hallpass sync sql`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::ArgGroup;
use hallpass_metadata::Label;

use super::{SyncFlags, secret};
use crate::cli::Failure;
use crate::cli::import::ColumnFlags;
use crate::import;
use crate::input::text_file;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("queries").required(true).multiple(true).args(["query", "query_file"])))]
#[command(after_help = "The database's URL comes from HALLPASS_SQL_URL, or from the file in HALLPASS_SQL_URL_FILE.")]
pub(in crate::cli) struct Options {
    /// The name under which Hallpass notes what these queries have brought
    #[arg(long, value_name = "NAME")]
    source: Label,
    /// Only add to objects that are stored; create and remove none
    #[arg(long)]
    existing_only: bool,
    /// A SELECT with the columns of a file to import; repeatable
    #[arg(long, value_name = "SQL")]
    query: Vec<String>,
    /// A file with one such query; repeatable
    #[arg(long, value_name = "FILE")]
    query_file: Vec<PathBuf>,
    #[command(flatten)]
    columns: ColumnFlags,
    #[command(flatten)]
    sync: SyncFlags,
}

pub(super) fn run(options: &Options) -> Result<ExitCode, Failure> {
    let mut queries =
        Vec::from_iter(options.query.iter().zip(1..).map(|(sql, at)| (format!("query {at}"), sql.clone())));
    for path in &options.query_file {
        queries.push((path.display().to_string(), text_file::read(path, None)?));
    }
    secret("HALLPASS_SQL_URL")?;
    let for_engine = import::Options {
        source: Some(options.source.clone()),
        existing_only: options.existing_only,
        ..options.columns.for_engine()
    };
    options.sync.run(for_engine, |reader| {
        let (url, runtime) =
            (secret("HALLPASS_SQL_URL")?, tokio::runtime::Builder::new_current_thread().enable_all().build()?);
        for (name, sql) in &queries {
            let rows = runtime.block_on(hallpass_broker::query_rows(&url, sql, options.sync.timeout.into()));
            reader.read_rows(name, &rows.map_err(|cause| format!("nothing was written: {name}: {cause}"))?);
        }
        Ok(())
    })
}
