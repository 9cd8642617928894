//! `hallpass policy`.

use std::path::Path;

use hallpass_metadata::PolicyError;

/// Each problem in the form that editors jump to, with its line shown.
pub(super) fn located(file: &Path, text: &str, error: &PolicyError) -> String {
    const MAX_SHOWN: usize = 160;
    let shown = error.problems().iter().map(|problem| {
        let place = format!("{}:{}:{}: {}", file.display(), problem.line, problem.column, problem.message);
        match text.lines().nth(problem.line as usize - 1).filter(|line| line.len() <= MAX_SHOWN) {
            Some(line) => format!(
                "{place}\n    {}\n    {:>2$}",
                line.replace('\t', " "),
                "^",
                (problem.column as usize).min(MAX_SHOWN)
            ),
            None => place,
        }
    });
    shown.collect::<Vec<_>>().join("\n")
}
