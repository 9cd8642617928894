//! The organisation server, on `examples/insurance`: queries, deputies, tickets, standing access and self-service.

mod deputies;
mod insurer;
mod queries;
mod roles;
mod self_service;
mod tickets;
