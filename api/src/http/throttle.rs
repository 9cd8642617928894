//! Bounding how often one person or one address does something, on this broker.

use std::time::{Duration, Instant};

use actix_web::http::StatusCode;
use parking_lot::Mutex;
use quick_cache::unsync::Cache;

use super::endpoint::HttpResult;
use super::problem::Problem;

pub(super) const WINDOW: Duration = Duration::from_secs(60);
const MAX_KEYS: usize = 50_000;

pub(super) struct Throttle {
    limit: u32,
    what: &'static str,
    /// When each key's window began, and its count.
    windows: Mutex<Cache<String, (Instant, u32)>>,
}

impl Throttle {
    /// `what` names the things that are counted.
    pub(super) fn new(limit: u32, what: &'static str) -> Self {
        Self { limit, what, windows: Mutex::new(Cache::new(MAX_KEYS)) }
    }

    /// Counts one, unless the key has had its share of this window.
    pub(super) fn take(&self, key: &str, now: Instant) -> HttpResult<()> {
        let mut windows = self.windows.lock();
        let current = windows.get(key).copied().filter(|(start, _)| now.duration_since(*start) < WINDOW);
        let (start, count) = current.unwrap_or((now, 0));
        if count >= self.limit {
            let detail = format!("there may be {} {} a minute; wait, and try again", self.limit, self.what);
            return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, "too_many_requests", detail));
        }
        windows.insert(key.to_owned(), (start, count + 1));
        Ok(())
    }

    /// For an attempt that has turned out not to count.
    pub(super) fn give_back(&self, key: &str) {
        if let Some(mut window) = self.windows.lock().get_mut(key) {
            window.1 = window.1.saturating_sub(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_has_its_share_of_each_window() {
        let (throttle, start) = (Throttle::new(2, "tries"), Instant::now());
        let take = |key, seconds| throttle.take(key, start + Duration::from_secs(seconds)).is_ok();
        assert_eq!([take("a", 0), take("a", 1), take("a", 59), take("b", 59)], [true, true, false, true]);
        throttle.give_back("a");
        assert_eq!([take("a", 59), take("a", 59), take("a", 60)], [true, false, true]);
    }
}
