//! The rules for API keys, logins, sessions, tokens and signing keys.

pub(crate) mod api_keys;
pub(crate) mod console;
pub(crate) mod logins;
pub(crate) mod sessions;
pub(crate) mod signing_keys;
pub(crate) mod tokens;
