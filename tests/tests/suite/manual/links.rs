//! Every link leads to a file and a heading, and every page can be found.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use super::{pages, root};

/// As GitHub makes them.
fn anchors(text: &str) -> BTreeSet<String> {
    let (mut found, mut heading) = (BTreeSet::new(), None::<String>);
    for event in Parser::new_ext(text, Options::ENABLE_TABLES) {
        match (event, &mut heading) {
            (Event::Start(Tag::Heading { .. }), _) => heading = Some(String::new()),
            (Event::Text(part) | Event::Code(part), Some(heading)) => heading.push_str(&part),
            (Event::End(TagEnd::Heading(_)), _) => {
                let mut anchor = heading.take().unwrap().to_lowercase().replace(' ', "-");
                anchor.retain(|c| c.is_alphanumeric() || "-_".contains(c));
                let numbered = (1..).map(|number| format!("{anchor}-{number}"));
                let free = std::iter::once(anchor.clone()).chain(numbered).find(|it| !found.contains(it));
                found.extend(free);
            }
            _ => {}
        }
    }
    found
}

/// The files that the page's links within the project name, each with its anchor.
fn links(page: &Path, text: &str) -> Vec<(PathBuf, String)> {
    let targets = Parser::new_ext(text, Options::ENABLE_TABLES).filter_map(|event| match event {
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => Some(dest_url),
        _ => None,
    });
    let place = |target: &str| match target.split_once('#').unwrap_or((target, "")) {
        ("", anchor) => (page.to_owned(), anchor.to_owned()),
        (file, anchor) => (page.with_file_name(file), anchor.to_owned()),
    };
    targets.filter(|target| !target.contains("://")).map(|target| place(&target)).collect()
}

#[test]
fn every_link_and_anchor_exists() {
    let has_anchor = |file: &Path, anchor: &str| anchors(&std::fs::read_to_string(file).unwrap()).contains(anchor);
    let (mut count, mut broken) = (0, Vec::new());
    for (page, text) in pages() {
        for (file, anchor) in links(&page, &text) {
            count += 1;
            if !file.exists() || !(anchor.is_empty() || has_anchor(&file, &anchor)) {
                broken.push(format!("{}: {}#{anchor}", page.display(), file.display()));
            }
        }
    }
    assert!(count > 300 && broken.is_empty(), "of {count} links: {broken:#?}");
}

#[test]
fn the_readme_lists_every_page_of_the_manual() {
    let (readme, all) = (root().join("README.md"), pages());
    let listed = links(&readme, &std::fs::read_to_string(&readme).unwrap());
    let manual = all.iter().map(|(page, _)| page).filter(|page| page.starts_with(root().join("docs")));
    let missing = Vec::from_iter(manual.filter(|page| listed.iter().all(|(file, _)| file != *page)));
    assert!(missing.is_empty(), "{missing:#?}");
}
