//! `hallpass import`: runs the engine in [`crate::import`] on files and a running broker, and prints what it did.

mod flags;
mod progress;
mod remote;

use std::process::ExitCode;

use jiff::Timestamp;
use serde_json::json;

pub(super) use self::flags::{ColumnFlags, Options, WriteFlags};
use self::progress::StandardError;
use super::{Failure, output};
use crate::import::{self, Context, Counts, Entries, Plan, Problems, Reader, Snapshot};

const MAX_LISTED_REMOVALS: usize = 50;

pub(super) fn run(options: &Options) -> Result<ExitCode, Failure> {
    apply(&options.write, &options.for_engine(), |reader| {
        options.files.iter().for_each(|path| reader.read_file(path));
        Ok(())
    })
}

/// One import, of whatever `read` gives.
pub(super) fn apply(
    options: &WriteFlags,
    for_engine: &import::Options,
    read: impl FnOnce(&mut Reader<'_>) -> Result<(), Failure>,
) -> Result<ExitCode, Failure> {
    let client = options.connection.open()?;
    // The policy's names come first, since they decide what a header means. A wrong key then also fails before a large
    // file is read.
    let vocabulary = client.get("/v1/vocabulary", &[])?;
    let context = Context { options: for_engine, vocabulary: &vocabulary, observer: &StandardError };
    let mut reader = match Reader::new(context) {
        Ok(reader) => reader,
        Err(problems) => return refuse(&problems, options),
    };
    read(&mut reader)?;
    let mut dataset = match reader.finish() {
        Ok(dataset) => dataset,
        Err(problems) => return refuse(&problems, options),
    };
    let source = for_engine.source.as_ref();
    let entries = source.map_or_else(|| Ok(Entries::default()), |source| remote::entries(&client, source))?;
    let mut stored = Snapshot::fetch(&client, &dataset, &entries.own)?;
    let updates = match source.map(|_| import::merge(&mut dataset, &mut stored, entries)).transpose() {
        Ok(updates) => updates,
        Err(problems) => return refuse(&problems, options),
    };
    let mut plan = match Plan::new(&mut dataset, &stored, Timestamp::now()) {
        Ok(plan) => plan,
        Err(problems) => return refuse(&problems, options),
    };
    if let Err(problems) = plan.check_split(options.chunk, &StandardError) {
        return refuse(&problems, options);
    }
    plan.count_cascaded(&client)?;
    let uploaded = if options.dry_run {
        Ok(0)
    } else {
        remote::upload(&client, &plan, options.chunk, source.zip(updates.as_ref()))
    };
    // A script gets its report also when the upload stopped half way.
    if options.json {
        output::json(&json!({
            "objects": plan.objects,
            "relations": plan.relations,
            "removals": plan.removals().collect::<Vec<_>>(),
            "renames": plan.renames(),
            "dry_run": options.dry_run,
            "written": uploaded.as_ref().map_or_else(|error| error.written, |written| *written),
            "problems": Vec::from_iter(uploaded.as_ref().err().map(ToString::to_string)),
        }))?;
    }
    uploaded?;
    if !options.json {
        summary(&plan, options.dry_run).into_iter().try_for_each(output::print_line)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn refuse(problems: &Problems, options: &WriteFlags) -> Result<ExitCode, Failure> {
    if options.json {
        output::json(&json!({"written": 0, "problems": problems.messages(), "problem_count": problems.count()}))?;
    }
    Err(problems.to_string().into())
}

fn summary(plan: &Plan<'_>, is_dry_run: bool) -> Vec<String> {
    let verb = if is_dry_run { "would remove" } else { "removed" };
    let mut lines: Vec<_> = plan.removals().take(MAX_LISTED_REMOVALS).map(|item| format!("{verb}  {item}")).collect();
    let unlisted = plan.objects.removed + plan.relations.removed - lines.len();
    lines.extend((unlisted > 0).then(|| format!("and {unlisted} more, which --json lists")));
    let verb = if is_dry_run { "would rename" } else { "renamed" };
    let renames = plan.renames().iter().take(MAX_LISTED_REMOVALS);
    lines.extend(renames.map(|rename| format!("{verb}  {} to {}", rename.from, rename.to)));
    for (what, Counts { added, changed, unchanged, removed }) in
        [("Objects", &plan.objects), ("Relations", &plan.relations)]
    {
        lines.push(format!("{what}: {added} added, {changed} changed, {unchanged} unchanged, {removed} removed"));
    }
    let tickets = "With an object go its tickets: those on it are cancelled, and those that it holds are unassigned.";
    lines.extend((plan.objects.removed > 0).then(|| tickets.to_owned()));
    lines.extend(is_dry_run.then(|| "This was a dry run. Nothing was written.".to_owned()));
    lines
}
