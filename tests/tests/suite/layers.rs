//! Modules point one way. These tests read the sources, and name each line that goes against the direction.

use std::fs;
use std::path::{Path, PathBuf};

/// Each top-level module of a crate, with those that it may use.
type Layers = [(&'static str, &'static [&'static str])];

const BROKER: &Layers = &[
    ("service", &["commit", "state", "engine", "model", "store", "sql"]),
    ("commit", &["state", "engine", "model", "store", "sql"]),
    ("state", &["engine", "model"]),
    ("engine", &["model"]),
    ("store", &["model"]),
    ("sql", &["model"]),
    ("model", &[]),
];

const DEPENDENCY_MAP: &Layers = &[
    ("organisation", &["walk", "draft", "graph", "model"]),
    ("walk", &["draft", "graph", "model"]),
    ("draft", &["graph", "model"]),
    ("graph", &["model"]),
    ("model", &[]),
];

/// Signs of waiting, of a clock, of randomness and of I/O.
const IMPURE: [&str; 13] = [
    "async ",
    ".await",
    "tokio",
    "Timestamp::now",
    "Instant",
    "SystemTime",
    "rand::",
    "std::fs",
    "std::env",
    "std::io",
    "std::net",
    "std::thread",
    "std::process",
];

struct Source {
    /// From the crate's `src`.
    path: PathBuf,
    text: String,
}

impl Source {
    fn layer(&self) -> &str {
        self.path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs")
    }

    fn code(&self) -> impl Iterator<Item = (String, &str)> {
        let numbered = self.text.lines().zip(1..).filter(|(line, _)| !line.trim_start().starts_with("//"));
        numbered.map(|(line, number)| (format!("{}:{number}", self.path.display()), line))
    }

    /// The first name of each path that starts at the crate's root, with its place. A group in braces gives no name.
    fn root_paths(&self) -> Vec<(String, &str)> {
        let mut depth = self.path.iter().count() - usize::from(self.path.ends_with("mod.rs"));
        let mut found = Vec::new();
        for (place, line) in self.code() {
            depth += usize::from(line == "mod tests {");
            for root in ["crate::".to_owned(), "super::".repeat(depth)] {
                let names = line.split(&root).skip(1).flat_map(|rest| rest.split(|c| !is_in_name(c)).next());
                found.extend(names.map(|name| (place.clone(), name)));
            }
        }
        found
    }
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// All but `lib.rs`, and `compat`, which keeps released names alive and so may use every layer.
fn sources(folder: &str) -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).join("src");
    let (mut found, mut queue) = (Vec::new(), vec![root.clone()]);
    while let Some(path) = queue.pop() {
        if path.is_dir() {
            queue.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            found.push(Source {
                text: fs::read_to_string(&path).unwrap(),
                path: path.strip_prefix(&root).unwrap().into(),
            });
        }
    }
    found.retain(|source| !matches!(source.layer(), "lib" | "compat"));
    assert!(found.len() > 10, "{folder} has too few files");
    found
}

fn violations(source: &Source, layers: &Layers) -> Vec<String> {
    let own = source.layer();
    let Some((_, allowed)) = layers.iter().find(|(name, _)| *name == own) else {
        return vec![format!("{} is in no layer", source.path.display())];
    };
    let forbidden = source.root_paths().into_iter().filter(|(_, name)| *name != own && !allowed.contains(name));
    forbidden
        .map(|(place, name)| format!("{place} uses `crate::{name}`, and `{own}` may use only {allowed:?}"))
        .collect()
}

#[track_caller]
fn assert_none(problems: impl IntoIterator<Item = String>) {
    let problems = Vec::from_iter(problems);
    assert!(problems.is_empty(), "\n{}", problems.join("\n"));
}

/// The lines of the broker's chosen layers that have one of the texts.
fn lines_with(texts: &[&str], is_chosen: impl Fn(&str) -> bool) -> Vec<String> {
    let sources = sources("broker");
    let lines = sources.iter().filter(|source| is_chosen(source.layer())).flat_map(Source::code);
    lines
        // A filter's operands are no source of randomness.
        .filter(|(_, line)| texts.iter().any(|text| line.replace("Operand::", "").contains(text)))
        .map(|(at, line)| format!("{at}: {line}"))
        .collect()
}

#[test]
fn the_broker_points_one_way() {
    assert_none(sources("broker").iter().flat_map(|source| violations(source, BROKER)));
}

#[test]
fn the_dependency_map_points_one_way() {
    assert_none(sources("dependency-map").iter().flat_map(|source| violations(source, DEPENDENCY_MAP)));
}

#[test]
fn the_methods_of_broker_and_fresh_are_in_the_service() {
    assert_none(lines_with(&["impl Broker ", "impl Fresh "], |layer| layer != "service"));
}

#[test]
fn the_lower_layers_neither_wait_nor_read_a_clock_or_a_file() {
    assert_none(lines_with(&IMPURE, |layer| matches!(layer, "state" | "engine" | "model")));
    assert_none(lines_with(&["Mutex", "RwLock"], |layer| matches!(layer, "state" | "engine")));
}

#[test]
fn every_spelling_of_a_wrong_import_is_found() {
    let check = |path: &str, text: &str| violations(&Source { path: path.into(), text: text.into() }, BROKER);
    for text in [
        "use crate::state::Replica;",
        "let replica = crate::state::Replica::default();",
        "use super::super::super::state::Replica;",
        "use crate::{model::Error, state::Replica};",
        "use crate::Fresh;",
        "use crate::*;",
    ] {
        let found = check("engine/access/decide.rs", &format!("\n{text}"));
        assert!(matches!(&found[..], [one] if one.starts_with("engine/access/decide.rs:2 ")), "{text}: {found:?}");
    }
    assert_eq!(check("engine/mod.rs", "use super::store::Store;").len(), 1);
    assert_eq!(check("loose.rs", ""), ["loose.rs is in no layer"]);
    assert_none(check("engine/mod.rs", "use crate::model::Error;\n// crate::state\nmod tests {\n    use super::*;\n}"));
}
