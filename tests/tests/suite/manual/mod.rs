//! The manual: its links, its policies and its commands.

mod links;
mod snippets;

use std::path::{Path, PathBuf};
use std::process::Command;

use hallpass_tests::{binary, example};

fn root() -> PathBuf {
    example("..").canonicalize().unwrap()
}

/// The files with this ending in a folder, however deep.
fn files_in(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_own = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        !name.starts_with('.') && !["target", "node_modules", "hallpass-data"].contains(&name)
    };
    let within = |path: PathBuf| match path.is_dir() {
        true => files_in(&path, ending),
        false => Vec::from_iter(path.to_str().unwrap().ends_with(ending).then_some(path.clone())),
    };
    entries.filter(is_own).flat_map(within).collect()
}

/// Each with its text.
fn pages() -> Vec<(PathBuf, String)> {
    let read = |path: PathBuf| (path.clone(), std::fs::read_to_string(path).unwrap());
    files_in(&root(), ".md").into_iter().map(read).collect()
}

/// Runs one of `tests/python` with the binary as its first argument.
#[track_caller]
pub(crate) fn run_script(name: &str, arguments: &[&Path]) {
    let (_turn, python) = (crate::faults::rig::heavy(), PathBuf::from(std::env::var("HALLPASS_TEST_PYTHON").unwrap()));
    let mut command = Command::new(&python);
    command.env("PATH", format!("{}:{}", python.parent().unwrap().display(), std::env::var("PATH").unwrap()));
    let output =
        command.arg("-B").arg(root().join("tests/python").join(name)).arg(binary()).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
}

#[test]
fn every_pages_commands_print_what_it_shows() {
    let with_commands = Vec::from_iter(pages().into_iter().filter(|(_, text)| text.contains("```console\n")));
    let count = |part: &str| with_commands.iter().filter(|(path, _)| path.to_str().unwrap().contains(part)).count();
    assert!(count("docs/tutorial.md") == 1 && count("docs/recipes/") >= 8);
    with_commands.iter().for_each(|(path, _)| run_script("run_page.py", &[path]));
}
