use std::cell::RefCell;
use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use hallpass_broker::{GraphWrite, ObjectWrite, Relation};
use hallpass_metadata::ObjectRef;
use jiff::Timestamp;
use serde_json::json;

use super::*;

fn files_below(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] }).collect()
}

#[test]
fn the_engine_knows_neither_the_command_line_nor_http() {
    // In halves, so that this file passes too. The bare module names also catch `super::super::` and grouped imports.
    let forbidden =
        [["cl", "ap"], ["req", "west"], ["actix", "_web"], ["c", "li"], ["ht", "tp"]].map(|name| name.concat());
    let files = files_below(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/import"));
    assert!(!files.is_empty());
    let mut found = Vec::new();
    for file in files {
        for (number, line) in (1..).zip(std::fs::read_to_string(&file).unwrap().lines()) {
            let words = line.split(|c: char| !c.is_alphanumeric() && c != '_');
            let mentions = words.filter(|word| forbidden.iter().any(|name| name == word));
            found.extend(mentions.map(|word| format!("{}:{number} mentions `{word}`", file.display())));
        }
    }
    assert!(found.is_empty(), "the import engine must work for any caller:\n{}", found.join("\n"));
}

struct MemoryGraph(GraphWrite);

impl GraphSource for MemoryGraph {
    type Error = Infallible;

    fn object(&self, id: &ObjectRef) -> Result<Option<ObjectWrite>, Infallible> {
        Ok(self.0.objects.iter().find(|object| object.id == *id).cloned())
    }

    fn each_object(&self, kind: &str, visit: impl FnMut(ObjectWrite)) -> Result<(), Infallible> {
        self.0.objects.iter().filter(|object| object.id.kind() == kind).cloned().for_each(visit);
        Ok(())
    }

    fn each_relation(&self, filter: RelationFilter<'_>, visit: impl FnMut(Relation)) -> Result<(), Infallible> {
        let matches = |one: &&Relation| match filter {
            RelationFilter::All => true,
            RelationFilter::Named(name) => one.relation == *name,
            RelationFilter::Touching(id) => one.from == *id || one.to == *id,
        };
        self.0.relations.iter().filter(matches).cloned().for_each(visit);
        Ok(())
    }
}

#[derive(Default)]
struct Warnings(RefCell<Vec<String>>);

impl Observer for Warnings {
    fn warn(&self, message: &str) {
        self.0.borrow_mut().push(message.to_owned());
    }
}

#[derive(Debug)]
struct Outcome {
    /// The object that each write of one change is about.
    written: Vec<String>,
    removals: Vec<String>,
    warnings: Vec<String>,
}

fn sync(rows: &[&str]) -> Result<Outcome, Problems> {
    let stored = json!({
        "objects": [{"id": "user:ada"}, {"id": "user:bo"}, {"id": "user:cy", "attributes": {"active": false}}],
        "relations": [{"from": "user:bo", "relation": "deputy", "to": "user:ada"}],
    });
    let graph = MemoryGraph(serde_json::from_value(stored).unwrap());
    let vocabulary = json!({"types": ["user"], "relations": ["deputy", "blocks"], "attributes": [], "restricting_relations": ["blocks"]});
    let vocabulary = serde_json::from_value(vocabulary).unwrap();
    let (options, warnings) = (Options { sync: true, ..Options::default() }, Warnings::default());
    let mut reader = Reader::new(Context { options: &options, vocabulary: &vocabulary, observer: &warnings })?;
    let row = |line: &&str| {
        rows[0]
            .split(',')
            .map(str::to_owned)
            .zip(line.split(',').map(|cell| json!(Some(cell).filter(|it| !it.is_empty()))))
            .collect()
    };
    reader.read_rows("staff", &Vec::from_iter(rows.iter().skip(1).map(row)));
    let mut dataset = reader.finish()?;
    let Ok(stored) = Snapshot::fetch(&graph, &dataset, &[]);
    let mut plan = Plan::new(&mut dataset, &stored, Timestamp::UNIX_EPOCH)?;
    let Ok(()) = plan.count_cascaded(&graph);
    let written = plan.batches(NonZeroUsize::new(1)).map(|batch| {
        match (batch.write.objects.first(), batch.write.relations.first()) {
            (Some(object), _) => format!("put {}", object.id),
            (_, Some(relation)) => format!("relate {}", relation.relation),
            _ => format!("remove {}", batch.write.remove.objects[0]),
        }
    });
    Ok(Outcome { written: written.collect(), removals: plan.removals().collect(), warnings: warnings.0.take() })
}

#[test]
fn rows_become_batches_that_take_access_away_first() {
    let outcome = sync(&["Type,ID,Active", "user,di,yes", "user,ada,no", "user,cy,"]).unwrap();
    assert_eq!(outcome.written, ["put user:ada", "remove user:bo", "put user:di"]);
    assert_eq!(outcome.removals, ["user:bo", "user:bo deputy user:ada"]);
    assert_eq!(outcome.warnings, ["staff, line 3: `user:cy` stays deactivated until a file sets `active` to true"]);
}

#[test]
fn a_relation_that_restricts_is_written_before_those_that_give() {
    let rows = ["from,relation,to", "user:bo,deputy,user:ada", "user:ada,deputy,user:bo", "user:ada,blocks,user:bo"];
    assert_eq!(sync(&rows).ok().unwrap().written, ["relate blocks", "relate deputy"]);
}

#[test]
fn a_bad_row_or_an_empty_source_gives_no_plan() {
    let problems = sync(&["type,id,active", "user,ada,perhaps"]).unwrap_err();
    assert_eq!(problems.messages(), ["staff, line 1: `active`: `perhaps` is neither true nor false"]);
    assert!(sync(&["type,id"]).is_err());
    assert!(sync(&[]).is_err());
}

#[test]
fn under_restrictions_an_import_is_split_only_on_request() {
    let graph = MemoryGraph(serde_json::from_value(json!({})).unwrap());
    let users = |count: usize, has_restrictions: bool, chunk: usize| {
        let vocabulary =
            json!({"types": ["user"], "relations": [], "attributes": [], "has_restrictions": has_restrictions});
        let (vocabulary, options, warnings) =
            (serde_json::from_value(vocabulary).unwrap(), Options::default(), Warnings::default());
        let mut reader =
            Reader::new(Context { options: &options, vocabulary: &vocabulary, observer: &warnings }).unwrap();
        let rows = (0..count).map(|number| [("id".to_owned(), json!(format!("user:{number}")))].into_iter().collect());
        reader.read_rows("staff", &Vec::from_iter(rows));
        let mut dataset = reader.finish().unwrap();
        let Ok(stored) = Snapshot::fetch(&graph, &dataset, &[]);
        let (plan, chunk) =
            (Plan::new(&mut dataset, &stored, Timestamp::UNIX_EPOCH).unwrap(), NonZeroUsize::new(chunk));
        plan.check_split(chunk, &warnings).map(|()| (plan.batches(chunk).count(), warnings.0.take().len()))
    };
    assert_eq!(users(10_500, false, 0).unwrap(), (21, 0));
    assert_eq!(users(10_500, true, 0).unwrap(), (1, 0));
    assert_eq!(users(3, true, 1).unwrap(), (3, 1));
    assert!(users(500_001, true, 0).unwrap_err().to_string().contains("too large for one write"));
}
