//! API keys, tokens and the keys that sign them.

pub(crate) mod api_key;
pub(crate) mod key_limit;
pub(crate) mod session;
pub(crate) mod signing_key;
pub(crate) mod token;
