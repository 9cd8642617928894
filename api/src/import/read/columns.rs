//! From headers as people type them to the names that the policy reads.

use std::cell::RefCell;
use std::collections::HashSet;

use super::fields::RELATION_FIELDS;
use super::lookalikes;
use crate::import::problems::Location;
use crate::import::{ColumnType, Context, ForeignKey};
use crate::input::spelling::normalise;

const BUILT_IN: [&str; 7] = ["type", "id", "attributes", "name", "active", "available", "absent"];

/// One for all sources of an import, since an option need match a column in only one of them.
pub(super) struct ColumnResolver<'a> {
    pub context: Context<'a>,
    /// Normalised names with their spellings.
    known: Vec<(String, &'a str)>,
    /// The columns so far, normalised, both as typed and as named.
    seen: RefCell<HashSet<String>>,
    /// The headers that were compared with `active`, which is done once.
    compared: RefCell<HashSet<String>>,
}

impl<'a> ColumnResolver<'a> {
    pub(super) fn new(context: Context<'a>) -> Self {
        let names =
            BUILT_IN.into_iter().chain(RELATION_FIELDS).chain(context.vocabulary.attributes.iter().map(String::as_str));
        let mut known: Vec<_> = names.map(|name| (normalise(name), name)).collect();
        known.sort_unstable();
        known.dedup();
        Self { context, known, seen: RefCell::default(), compared: RefCell::default() }
    }

    /// The name of a column, and the type that it is forced to.
    pub(super) fn resolve(&self, header: &str) -> Result<(String, Option<ColumnType>), String> {
        let (name, kind) = self.look_up(header)?;
        self.seen.borrow_mut().extend([normalise(header), normalise(&name)]);
        Ok((name, kind))
    }

    /// Like [`Self::resolve`], but the column does not count as seen: the row may turn out not to be a header.
    fn look_up(&self, header: &str) -> Result<(String, Option<ColumnType>), String> {
        // A rename applies first. The result is then matched with the names that the policy reads, ignoring case and
        // punctuation, since a condition on `costCentre` would never see an attribute `cost_centre`.
        let as_typed = normalise(header);
        let renamed = self
            .context
            .options
            .renames
            .iter()
            .find(|(old, _)| normalise(old) == as_typed)
            .map(|(_, new)| new.as_str());
        let normalised = renamed.map_or_else(|| as_typed.clone(), normalise);
        if normalised == "active" && lookalikes::means_opposite(header) {
            return Err(format!("`{header}` means the opposite of `active`, so it cannot be renamed to that"));
        }
        let forced = self
            .context
            .options
            .column_types
            .iter()
            .find(|(name, _)| [&as_typed, &normalised].contains(&&normalise(name)));
        let spellings: Vec<_> =
            self.known.iter().filter(|(key, _)| *key == normalised).map(|(_, name)| *name).collect();
        // A condition that reads `Active` must not keep the column from deactivating.
        if matches!(normalised.as_str(), "active" | "available") && spellings.len() > 1 {
            return Err(format!("the policy reads `{}`, which must be spelled `{normalised}` there", spellings[0]));
        }
        let name = match (spellings.as_slice(), renamed) {
            ([only], _) => (*only).to_owned(),
            (_, Some(name)) => name.to_owned(),
            ([], None) => plain_name(header),
            // A query that reads `ValidFrom` must not get in the way of a table of relations.
            (_, None) if RELATION_FIELDS.contains(&header) => header.to_owned(),
            (several, None) => {
                let several = several.join("` or `");
                return Err(format!("`{header}` could be `{several}`; choose with --rename '{header}=NAME'"));
            }
        };
        Ok((name, forced.map(|(_, kind)| *kind)))
    }

    /// For a column that has this header, or has been given this name.
    pub(super) fn foreign_key(&self, header: &str, name: &str) -> Option<&'a ForeignKey> {
        let mut keys = self.context.options.foreign_keys.iter();
        keys.find(|key| [header, name].iter().any(|own| normalise(own) == normalise(&key.column)))
    }

    /// A mistyped `--rename Aktiv=active` must not leave everyone active.
    pub(super) fn unmatched_options(&self) -> impl Iterator<Item = String> {
        let renamed = self
            .context
            .options
            .renames
            .iter()
            .map(|(header, name)| (if name == "id" { "--id-column or --rename" } else { "--rename" }, header));
        let renamed = renamed.chain(self.context.options.foreign_keys.iter().map(|key| ("--relation", &key.column)));
        let flags = renamed.chain(self.context.options.column_types.iter().map(|(header, _)| ("--column", header)));
        let unmatched = flags.filter(|(_, header)| !self.seen.borrow().contains(&normalise(header)));
        unmatched.map(|(flag, header)| format!("{flag} names `{header}`, and no file has such a column"))
    }

    /// Takes an object's headers with their names, and warns of one such as `Enabled` if there is no `active`.
    pub(super) fn warn_of_lookalikes<'t>(
        &self,
        columns: impl Iterator<Item = (&'t str, &'t str)> + Clone,
        location: &Location,
    ) {
        if columns.clone().any(|(_, name)| name == "active") {
            return;
        }
        for (header, name) in columns.filter(|(_, name)| self.known.iter().all(|(_, known)| known != name)) {
            if self.compared.borrow_mut().insert(name.to_owned())
                && let Some(advice) = lookalikes::advice(header)
            {
                self.context.observer.warn(&format!("{location}: {advice}"));
            }
        }
    }

    /// Whether a row names `type` and `id`, or `from`, `relation` and `to`. With `is_lenient`, `id` is enough.
    pub(super) fn is_header(&self, cells: &[impl AsRef<str>], is_lenient: bool) -> bool {
        let names: Vec<_> = cells.iter().filter_map(|cell| Some(self.look_up(cell.as_ref()).ok()?.0)).collect();
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        (has("id") && (is_lenient || has("type"))) || ["from", "relation", "to"].into_iter().all(has)
    }
}

/// `Cost Centre` becomes `cost_centre`. A name such as `costCentre` was cased on purpose.
fn plain_name(header: &str) -> String {
    let name = header.split_whitespace().collect::<Vec<_>>().join("_");
    if name.starts_with(char::is_lowercase) { name } else { name.to_lowercase() }
}
