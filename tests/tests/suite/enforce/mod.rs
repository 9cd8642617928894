//! The standards that gateways and apps speak: logins, OAuth, tokens, routes, AuthZEN, explanations and TLS.

mod authzen;
mod explain;
pub(crate) mod jwt;
mod login;
mod loopholes;
mod oauth;
pub(crate) mod provider;
mod routes;
pub(crate) mod sales;
mod signing_keys;
pub(crate) mod tls;
mod tokens;
