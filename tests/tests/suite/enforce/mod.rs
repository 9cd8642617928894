//! The standards that gateways and apps speak: logins, OAuth, tokens, routes, AuthZEN, explanations and TLS.

mod authzen;
mod explain;
mod gateways;
mod jwt;
mod login;
mod oauth;
mod provider;
mod routes;
mod sales;
mod signing_keys;
mod tls;
mod tokens;
