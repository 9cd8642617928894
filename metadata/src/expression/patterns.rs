//! CEL's `matches`. The interpreter's own compiles its pattern on every call, at any size.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, PoisonError, RwLock};

use cel::ExecutionError;
use cel::extractors::This;
use regex::{Regex, RegexBuilder};

const MAX_COMPILED_BYTES: usize = 256 * 1024;
const MAX_REMEMBERED: usize = 512;

static REMEMBERED: LazyLock<RwLock<HashMap<String, Arc<Regex>>>> = LazyLock::new(RwLock::default);

pub(super) fn compile(pattern: &str) -> Result<Arc<Regex>, regex::Error> {
    if let Some(known) = REMEMBERED.read().unwrap_or_else(PoisonError::into_inner).get(pattern) {
        return Ok(Arc::clone(known));
    }
    let compiled = Arc::new(RegexBuilder::new(pattern).size_limit(MAX_COMPILED_BYTES).build()?);
    let mut remembered = REMEMBERED.write().unwrap_or_else(PoisonError::into_inner);
    if remembered.len() >= MAX_REMEMBERED {
        remembered.clear();
    }
    remembered.insert(pattern.to_owned(), Arc::clone(&compiled));
    Ok(compiled)
}

pub(super) fn matches(This(text): This<Arc<String>>, pattern: Arc<String>) -> Result<bool, ExecutionError> {
    Ok(compile(&pattern).map_err(|cause| ExecutionError::function_error("matches", cause))?.is_match(&text))
}
