//! What an operator says about Redis.

use std::fmt;
use std::path::PathBuf;

use super::url::RedisUrl;

/// Which Redis to use, and how.
#[derive(Clone)]
pub struct RedisSettings {
    /// A `redis://`, `redis+sentinel://` or `redis+cluster://` URL, with `rediss` in place of `redis` for TLS.
    pub url: String,
    /// Keeps deployments on one Redis apart: 1 to 64 letters, digits, `_`, `.` or `-`.
    pub namespace: String,
    /// How many replicas must have a write before it is acknowledged.
    pub replicas: u32,
    /// PEM certificates to trust in place of the system's.
    pub ca_file: Option<PathBuf>,
}

impl fmt::Debug for RedisSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("RedisSettings")
            .field("servers", &RedisUrl::parse(&self.url).map(|url| url.servers))
            .field("namespace", &self.namespace)
            .field("replicas", &self.replicas)
            .field("ca_file", &self.ca_file)
            .finish_non_exhaustive()
    }
}
