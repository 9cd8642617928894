//! Which writer commits next.

use std::time::{Duration, Instant};

#[derive(Default)]
pub(super) struct Turn(Option<Reservation>);

struct Reservation {
    writer: String,
    since: Instant,
    length: Duration,
}

impl Turn {
    pub(super) fn excludes(&self, writer: &str) -> bool {
        self.0.as_ref().is_some_and(|held| held.writer != writer && held.since.elapsed() < held.length)
    }

    pub(super) fn reserve(&mut self, writer: &str, length: Duration) {
        self.0 = Some(Reservation { writer: writer.to_owned(), since: Instant::now(), length });
    }

    pub(super) fn release(&mut self, writer: &str) {
        self.0.take_if(|held| held.writer == writer);
    }
}
