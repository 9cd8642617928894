//! From headers as people type them to the names that the policy reads.

use hallpass_broker::Vocabulary;

use super::Options;
use super::batch::RELATION_FIELDS;
use super::cells::Kind;

const BUILT_IN: [&str; 7] = ["type", "id", "attributes", "name", "active", "available", "absent"];

/// What is left of a name without its case, spaces and punctuation.
pub(super) fn fold(name: &str) -> String {
    let is_filler = |c: &char| c.is_whitespace() || matches!(c, '_' | '-' | '?' | '*' | ':' | '\u{feff}' | '\u{200b}');
    name.chars().filter(|c| !is_filler(c)).flat_map(char::to_lowercase).collect()
}

pub(super) struct Columns<'a> {
    pub options: &'a Options,
    /// Folded names with their spellings.
    known: Vec<(String, &'a str)>,
}

impl<'a> Columns<'a> {
    pub(super) fn new(options: &'a Options, vocabulary: &'a Vocabulary) -> Self {
        let names = BUILT_IN.into_iter().chain(RELATION_FIELDS).chain(vocabulary.attributes.iter().map(String::as_str));
        let mut known: Vec<_> = names.map(|name| (fold(name), name)).collect();
        known.sort_unstable();
        known.dedup();
        Self { options, known }
    }

    /// The name of a column, and the type that it is forced to.
    pub(super) fn resolve(&self, header: &str) -> Result<(String, Option<Kind>), String> {
        let as_typed = fold(header);
        let renamed = self.options.rename.iter().find(|(old, _)| fold(old) == as_typed).map(|(_, new)| new.as_str());
        let folded = renamed.map_or_else(|| as_typed.clone(), fold);
        let forced = self.options.column.iter().find(|(name, _)| [&as_typed, &folded].contains(&&fold(name)));
        let spellings: Vec<_> = self.known.iter().filter(|(key, _)| *key == folded).map(|(_, name)| *name).collect();
        // A condition that reads `Active` must not keep the column from deactivating.
        if matches!(folded.as_str(), "active" | "available") && spellings.len() > 1 {
            return Err(format!("the policy reads `{}`, which must be spelled `{folded}` there", spellings[0]));
        }
        let name = match (spellings.as_slice(), renamed) {
            ([only], _) => (*only).to_owned(),
            (_, Some(name)) => name.to_owned(),
            ([], None) => plain_name(header),
            (several, None) => {
                let several = several.join("` or `");
                return Err(format!("`{header}` could be `{several}`; choose with --rename '{header}=NAME'"));
            }
        };
        Ok((name, forced.map(|(_, kind)| *kind)))
    }

    /// Whether a row names `type` and `id`, or `from`, `relation` and `to`. With `is_lenient`, `id` is enough.
    pub(super) fn is_header(&self, cells: &[impl AsRef<str>], is_lenient: bool) -> bool {
        let names: Vec<_> = cells.iter().filter_map(|cell| Some(self.resolve(cell.as_ref()).ok()?.0)).collect();
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        (has("id") && (is_lenient || has("type"))) || ["from", "relation", "to"].into_iter().all(has)
    }
}

/// `Cost Centre` becomes `cost_centre`. A name such as `costCentre` was cased on purpose.
fn plain_name(header: &str) -> String {
    let name = header.split_whitespace().collect::<Vec<_>>().join("_");
    if name.starts_with(char::is_lowercase) { name } else { name.to_lowercase() }
}
