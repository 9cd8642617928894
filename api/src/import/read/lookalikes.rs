//! Names that look like `active` or `attributes` and are not, and so would quietly deactivate nobody.

use hallpass_metadata::JsonMap;

const LEAVER_STATES: [&str; 2] = ["terminated", "inactive"];
const ACTIVE_SYNONYMS: [&str; 5] = ["isactive", "enabled", "aktiv", "actif", "attivo"];
const ACTIVE_ANTONYMS: [&str; 7] = ["inactive", "inaktiv", "deactivated", "disabled", "suspended", "locked", "not"];
const IGNORED_WORDS: [&str; 10] = ["is", "user", "account", "attributes", "properties", "flag", "y", "n", "yes", "no"];

/// In small letters, split at punctuation and where camel case starts a word.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for letter in name.chars() {
        spaced.extend((previous.is_lowercase() && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphabetic() { letter } else { ' ' });
        previous = letter;
    }
    spaced.split_whitespace().map(str::to_lowercase).filter(|word| !IGNORED_WORDS.contains(&word.as_str())).collect()
}

pub(super) fn means_opposite(header: &str) -> bool {
    words(header).iter().any(|word| ACTIVE_ANTONYMS.contains(&word.as_str()))
}

/// What to tell someone whose objects have this header and no `active`.
pub(super) fn advice(header: &str) -> Option<String> {
    let remedy = match words(header).as_slice() {
        [_] if means_opposite(header) => "export a column `active` with the opposite values".to_owned(),
        [word] if ACTIVE_SYNONYMS.contains(&word.as_str()) || strsim::osa_distance(word, "active") <= 1 => {
            format!("if it should, use --rename '{header}=active'")
        }
        _ => return None,
    };
    Some(format!("`{header}` deactivates nobody; {remedy}"))
}

pub(super) fn resembles_attributes(name: &str) -> bool {
    ["properties", "props", "attrs", "data", "fields"].contains(&name) || strsim::osa_distance(name, "attributes") <= 2
}

pub(super) fn misplaced_attributes(name: &str) -> String {
    format!("unknown key `{name}`; did you mean `attributes`? If not, use --column {name}=json")
}

/// An HR export often marks a leaver as `Status: Terminated`. The header alone says too little, since orders have one too.
pub(super) fn leaver_advice(attributes: &JsonMap) -> Option<String> {
    let has_left = |value: &str| LEAVER_STATES.iter().any(|state| value.trim().eq_ignore_ascii_case(state));
    let is_status = |name: &str| words(name).last().is_some_and(|word| word == "status");
    let (name, value) =
        attributes.iter().find(|(name, value)| value.as_str().is_some_and(has_left) && is_status(name))?;
    let advice = format!("`{name}` is {value}, which deactivates nobody; if it should, use --rename '{name}=active'");
    (!attributes.contains_key("active")).then_some(advice)
}
