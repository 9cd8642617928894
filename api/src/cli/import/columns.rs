//! From headers as people type them to the names that the policy reads.

use std::cell::RefCell;
use std::collections::HashSet;

use hallpass_broker::Vocabulary;

use super::Options;
use super::batch::{Place, RELATION_FIELDS};
use super::cells::Kind;
use super::progress::warn;
use crate::spelling::fold;

const BUILT_IN: [&str; 7] = ["type", "id", "attributes", "name", "active", "available", "absent"];

pub(super) struct Columns<'a> {
    pub options: &'a Options,
    /// Folded names with their spellings.
    known: Vec<(String, &'a str)>,
    /// The headers in flags that have met a column.
    matched: RefCell<HashSet<String>>,
    /// The lookalikes of `active` that have had their warning.
    warned: RefCell<HashSet<String>>,
}

impl<'a> Columns<'a> {
    pub(super) fn new(options: &'a Options, vocabulary: &'a Vocabulary) -> Self {
        let names = BUILT_IN.into_iter().chain(RELATION_FIELDS).chain(vocabulary.attributes.iter().map(String::as_str));
        let mut known: Vec<_> = names.map(|name| (fold(name), name)).collect();
        known.sort_unstable();
        known.dedup();
        Self { options, known, matched: RefCell::default(), warned: RefCell::default() }
    }

    /// The name of a column, and the type that it is forced to.
    pub(super) fn resolve(&self, header: &str) -> Result<(String, Option<Kind>), String> {
        let as_typed = fold(header);
        let renamed = self.options.rename.iter().find(|(old, _)| fold(old) == as_typed);
        self.matched.borrow_mut().extend(renamed.map(|(old, _)| old.clone()));
        let renamed = renamed.map(|(_, new)| new.as_str());
        let folded = renamed.map_or_else(|| as_typed.clone(), fold);
        let forced = self.options.column.iter().find(|(name, _)| [&as_typed, &folded].contains(&&fold(name)));
        self.matched.borrow_mut().extend(forced.map(|(name, _)| name.clone()));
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

    /// A mistyped `--rename Aktiv=active` must not leave everyone active.
    pub(super) fn unmatched_flags(&self) -> impl Iterator<Item = String> {
        let renamed = self.options.rename.iter().map(|(header, _)| ("--rename", header));
        let flags = renamed.chain(self.options.column.iter().map(|(header, _)| ("--column", header)));
        let unmatched = flags.filter(|(_, header)| !self.matched.borrow().contains(header.as_str()));
        unmatched.map(|(flag, header)| format!("{flag} names `{header}`, and no file has such a column"))
    }

    /// Takes an object's headers with their names.
    pub(super) fn warn_of_lookalikes<'t>(
        &self,
        columns: impl Iterator<Item = (&'t str, &'t str)> + Clone,
        place: &Place,
    ) {
        if columns.clone().any(|(_, name)| name == "active") {
            return;
        }
        for (header, name) in columns.filter(|(_, name)| self.known.iter().all(|(_, known)| known != name)) {
            if resembles_active(name) && self.warned.borrow_mut().insert(name.to_owned()) {
                warn(&format!(
                    "{place}: `{header}` deactivates nobody; only `active` does, as with --rename '{header}=active'"
                ));
            }
        }
    }

    /// Whether a row names `type` and `id`, or `from`, `relation` and `to`. With `is_lenient`, `id` is enough.
    pub(super) fn is_header(&self, cells: &[impl AsRef<str>], is_lenient: bool) -> bool {
        let names: Vec<_> = cells.iter().filter_map(|cell| Some(self.resolve(cell.as_ref()).ok()?.0)).collect();
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        (has("id") && (is_lenient || has("type"))) || ["from", "relation", "to"].into_iter().all(has)
    }
}

fn resembles_active(name: &str) -> bool {
    const WORDS: [&str; 8] = ["isactive", "inactive", "deactivated", "enabled", "disabled", "aktiv", "actif", "attivo"];
    let is_near = |word: &str| (5..=7).contains(&word.len()) && strsim::osa_distance(word, "active") <= 1;
    name.split(|c: char| !c.is_alphabetic()).map(fold).any(|word| WORDS.contains(&word.as_str()) || is_near(&word))
}

/// `Cost Centre` becomes `cost_centre`. A name such as `costCentre` was cased on purpose.
fn plain_name(header: &str) -> String {
    let name = header.split_whitespace().collect::<Vec<_>>().join("_");
    if name.starts_with(char::is_lowercase) { name } else { name.to_lowercase() }
}
