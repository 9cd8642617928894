//! Signs of life on standard error.

use crate::cli::output::harmless;

const STEP: usize = 50_000;

/// Counts, and prints a line every so often. Small imports stay silent.
pub(super) struct Progress {
    label: &'static str,
    total: Option<usize>,
    pub done: usize,
}

impl Progress {
    pub(super) fn new(label: &'static str, total: Option<usize>) -> Self {
        Self { label, total, done: 0 }
    }

    pub(super) fn advance(&mut self, count: usize) {
        self.done += count;
        if self.done / STEP > (self.done - count) / STEP {
            let total = self.total.map(|total| format!(" of {total}")).unwrap_or_default();
            eprintln!("{}: {}{total}", self.label, self.done);
        }
    }
}

pub(super) fn warn(text: &str) {
    eprintln!("warning: {}", harmless(text));
}
