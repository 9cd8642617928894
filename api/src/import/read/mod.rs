//! From sources to a dataset.
//!
//! CSV (`delimited`) and workbooks become tables, which `table` and `layout` read. JSON, YAML and a database's rows become
//! a `tree`, which `document` reads. Both ways share the rules for `columns`, `cells`, `dates` and `fields`.

mod cells;
mod columns;
mod dates;
mod delimited;
mod document;
mod fields;
mod foreign_keys;
mod layout;
mod lookalikes;
mod table;
mod tree;
mod workbook;

use std::path::Path;

use hallpass_broker::{ObjectWrite, Relation, Vocabulary};
use hallpass_metadata::{JsonMap, ObjectRef, RelationName, UnknownName};

use self::columns::ColumnResolver;
pub(crate) use self::delimited::split_rows;
use super::dataset::Dataset;
use super::{Context, Format, Options, Problems};
use crate::input::text_file;

/// How an OLE compound file starts. Both `.xls` files and encrypted `.xlsx` files are such.
const OLE_SIGNATURE: &[u8] = b"\xd0\xcf\x11\xe0";
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";

/// An object that a directory knows by a key, which outlives a change of its id.
pub(crate) struct Record {
    pub id: ObjectRef,
    pub key: String,
    pub attributes: JsonMap,
    /// Those that start at it.
    pub relations: Vec<(RelationName, ObjectRef)>,
}

/// Reads the sources of one import, in any order. It goes on after a problem, so that one run reports them all.
pub(crate) struct Reader<'a> {
    columns: ColumnResolver<'a>,
    dataset: Dataset<'a>,
    /// One whose columns are not known, for want of rows.
    has_empty_source: bool,
}

impl<'a> Reader<'a> {
    /// Fails if the policy has no types, since every row would then be a problem.
    pub(crate) fn new(context: Context<'a>) -> Result<Self, Problems> {
        let mut dataset = Dataset::new(context);
        if context.vocabulary.types.is_empty() {
            dataset.problems.add("no policy with types is in force; run `hallpass policy apply` first");
            return Err(dataset.problems);
        }
        let Options { object_type, foreign_keys, .. } = context.options;
        let Vocabulary { types, relations, .. } = context.vocabulary;
        for kind in
            object_type.iter().chain(foreign_keys.iter().map(|key| &key.target)).filter(|it| !types.contains(*it))
        {
            dataset.problems.add(UnknownName::new("type", kind.as_str(), types));
        }
        for key in foreign_keys.iter().filter(|key| !relations.contains(&key.relation)) {
            dataset.problems.add(UnknownName::new("relation", key.relation.as_str(), relations));
        }
        if dataset.problems.count() > 0 {
            return Err(dataset.problems);
        }
        Ok(Self { columns: ColumnResolver::new(context), dataset, has_empty_source: false })
    }

    /// Reads a file in any of the formats, or standard input for `-`.
    pub(crate) fn read_file(&mut self, path: &Path) {
        match text_file::read_bytes(path) {
            Ok(bytes) => self.read_source(&path.display().to_string(), |columns, dataset| {
                parse_file(path, &bytes, columns, dataset)
            }),
            Err(cause) => self.dataset.problems.add(cause),
        }
    }

    pub(crate) fn vocabulary(&self) -> &'a Vocabulary {
        self.dataset.context.vocabulary
    }

    /// Reads a database's rows, by the rules for JSON Lines. Messages call the source `name`.
    pub(crate) fn read_rows(&mut self, name: &str, rows: &[JsonMap]) {
        self.has_empty_source |= rows.is_empty();
        self.read_source(name, |columns, dataset| {
            let lines = rows.iter().map(serde_json::to_string).collect::<Result<Vec<_>, _>>();
            let text = lines.map_err(|cause| cause.to_string())?.join("\n");
            if !rows.is_empty() {
                document::read(&tree::from_json(&text)?, columns, dataset);
            }
            Ok(())
        });
    }

    /// No two may have the same id or key.
    pub(crate) fn read_records(&mut self, name: &str, records: Vec<Record>) {
        self.read_source(name, |_, dataset| {
            let start = dataset.start(None, "entry");
            for (Record { id, key, attributes, relations }, number) in records.into_iter().zip(1..) {
                let location = start.at(number);
                let outcome = dataset.add_object(id.clone(), attributes, &location).and_then(|()| {
                    let mut each = relations.into_iter().map(|(name, to)| Relation::new(id.clone(), name, to));
                    each.try_for_each(|relation| dataset.add_relation(relation, &location))
                });
                dataset.problems.add_at(&location, outcome.map_err(|cause| format!("`{id}`: {cause}")));
                dataset.keys.insert(id, key);
            }
            Ok(())
        });
    }

    fn read_source(
        &mut self,
        name: &str,
        parse: impl FnOnce(&ColumnResolver<'a>, &mut Dataset<'a>) -> Result<(), String>,
    ) {
        let dataset = &mut self.dataset;
        dataset.begin_source(name);
        let before = (dataset.rows(), dataset.problems.count());
        if let Err(cause) = parse(&self.columns, dataset) {
            dataset.problems.add(format!("{name}: {cause}"));
        } else if dataset.context.options.syncs_whole_types() && (dataset.rows(), dataset.problems.count()) == before {
            dataset.problems.add(format!("{name}: has no rows, and --sync does not trust an empty export"));
        }
    }

    /// Fails if any source had a problem, or if an option names a column that none of them has.
    pub(crate) fn finish(self) -> Result<Dataset<'a>, Problems> {
        let Self { columns, mut dataset, has_empty_source } = self;
        // A source that could not be read may well have had the column.
        if dataset.problems.count() == 0 && !has_empty_source {
            columns.unmatched_options().for_each(|cause| dataset.problems.add(cause));
        }
        let advice = |(object, place): &(ObjectWrite, _)| {
            Some(format!("{place}: {}", lookalikes::leaver_advice(&object.attributes)?))
        };
        dataset.objects.values().find_map(advice).iter().for_each(|advice| dataset.context.observer.warn(advice));
        if dataset.problems.count() == 0 { Ok(dataset) } else { Err(dataset.problems) }
    }
}

fn parse_file(
    path: &Path,
    bytes: &[u8],
    columns: &ColumnResolver<'_>,
    dataset: &mut Dataset<'_>,
) -> Result<(), String> {
    let options = columns.context.options;
    if bytes.starts_with(OLE_SIGNATURE) {
        return Err("this is an old or a password-protected workbook; save it as plain xlsx or CSV".into());
    }
    if options.format == Some(Format::Xlsx) || bytes.starts_with(ZIP_SIGNATURE) {
        return table::read(&workbook::sheets(bytes, columns.context)?, columns, dataset);
    }
    let text = text_file::decode_file(path, bytes, options.encoding)
        .map_err(|cause| format!("{cause}, or name its encoding with --encoding"))?;
    if text.trim().is_empty() {
        return Err("the file is empty".into());
    }
    match options.format.unwrap_or_else(|| guess_text_format(path, &text)) {
        Format::Json => document::read(&tree::from_json(&text)?, columns, dataset),
        Format::Yaml => document::read(&tree::from_yaml(&text)?, columns, dataset),
        Format::Csv | Format::Xlsx => return table::read(&[delimited::split(path, &text, columns)?], columns, dataset),
    }
    Ok(())
}

/// Only the extension of a text format is believed: many an `.xls` is text with tabs.
fn guess_text_format(path: &Path, text: &str) -> Format {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default();
    match extension.as_str() {
        "csv" | "tsv" => Format::Csv,
        "yaml" | "yml" => Format::Yaml,
        "json" | "jsonl" | "ndjson" => Format::Json,
        _ if first.starts_with(['{', '[']) => Format::Json,
        _ if ["---", "- ", "%YAML", "objects:", "relations:", "remove:"]
            .iter()
            .any(|start| first.starts_with(start)) =>
        {
            Format::Yaml
        }
        _ => Format::Csv,
    }
}
