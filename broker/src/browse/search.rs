//! Finding objects by a pattern.

use regex::{Regex, RegexBuilder};

use super::{Outline, name_in};
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};
use crate::page::{Page, PageRequest};

const MAX_PATTERN_BYTES: usize = 600;

fn compile(pattern: &str) -> Result<Regex, Error> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(ErrorKind::LimitExceeded.because(format!("a pattern may have {MAX_PATTERN_BYTES} bytes")));
    }
    let translate = |letter: char| match letter {
        '*' => ".*".to_owned(),
        '?' => ".".to_owned(),
        _ => regex::escape(&letter.to_string()),
    };
    let body: String = pattern.chars().map(translate).collect();
    let source = if pattern.contains(['*', '?']) { format!("^{body}$") } else { body };
    RegexBuilder::new(&source).case_insensitive(true).build().map_err(|cause| ErrorKind::LimitExceeded.because(cause))
}

impl Fresh {
    /// The objects whose id, with or without its type, or whose `name` fits the pattern in any letter case. `*` is any
    /// text and `?` one character. A pattern with neither may stand anywhere in the text.
    pub async fn find_objects(&self, pattern: String, page: PageRequest) -> Result<Page<Outline>, Error> {
        self.study(move |_, scene| {
            let pattern = compile(&pattern)?;
            let fitting = scene.view.objects().filter(|(id, attributes)| {
                page.wants(id.as_str())
                    && (pattern.is_match(id.as_str())
                        || pattern.is_match(id.id())
                        || name_in(attributes).is_some_and(|name| pattern.is_match(&name)))
            });
            let Page { items, next } = page.select(fitting.map(|(id, _)| (id, id)));
            let items = items.into_iter().filter_map(|id| Outline::of(scene, scene.view.find(id)?)).collect();
            Ok(Page { items, next })
        })
        .await
    }
}
