//! Every block marked `yaml` is a policy, or becomes one with what a comment `<!-- policy: YAML -->` before it adds. Other
//! YAML is marked `yaml other`.

use hallpass_metadata::Policy;
use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};
use serde_json::{Value, json};

use super::{files_in, pages, root};

/// Each with its comment's YAML.
fn snippets(text: &str) -> Vec<(String, String)> {
    let (mut found, mut html, mut block) = (Vec::new(), String::new(), None::<String>);
    for event in Parser::new(text) {
        match (event, &mut block) {
            (Event::Html(line), _) => html.push_str(&line),
            (Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(kind))), _) if &*kind == "yaml" => {
                block = Some(String::new())
            }
            (Event::Text(lines), Some(block)) => block.push_str(&lines),
            (Event::End(TagEnd::CodeBlock), _) => {
                let context = html.split_once("<!-- policy:").and_then(|(_, rest)| rest.split_once("-->"));
                found.extend(block.take().map(|block| (block, context.map_or("{}", |it| it.0).to_owned())));
                html.clear();
            }
            _ => {}
        }
    }
    found
}

fn merge(base: &mut Value, more: Value) {
    match (base, more) {
        (Value::Object(base), Value::Object(more)) => {
            more.into_iter().for_each(|(key, value)| merge(base.entry(key).or_insert(Value::Null), value));
        }
        (base, more) => *base = more,
    }
}

#[test]
fn every_policy_snippet_is_valid() {
    let (mut count, mut faults) = (0, Vec::new());
    for (page, text) in pages() {
        for (block, context) in snippets(&text) {
            let mut policy = json!({"version": 1});
            for part in [&context, &block] {
                merge(&mut policy, serde_saphyr::from_str(part).unwrap_or_else(|cause| panic!("{part}: {cause}")));
            }
            count += 1;
            faults.extend(
                Policy::parse(&policy.to_string()).err().map(|it| format!("{}: {it}\n{block}", page.display())),
            );
        }
    }
    assert!(count > 50 && faults.is_empty(), "of {count} snippets:\n{}", faults.join("\n"));
}

#[test]
fn a_recipe_shows_the_lines_of_its_example() {
    let examples =
        files_in(&root().join("examples"), ".yaml").into_iter().map(|file| std::fs::read_to_string(file).unwrap());
    let examples = Vec::from_iter(examples);
    for (page, text) in pages().into_iter().filter(|(page, _)| page.starts_with(root().join("docs/recipes"))) {
        // A block that the page's own commands use is its own example.
        for (block, _) in
            snippets(&text).into_iter().filter(|(block, _)| !text.contains(&format!(".yaml -->\n```yaml\n{block}")))
        {
            let has_all =
                |example: &String| block.lines().all(|line| example.lines().any(|it| it.trim() == line.trim()));
            assert!(examples.iter().any(has_all), "{}:\n{block}", page.display());
        }
    }
}
