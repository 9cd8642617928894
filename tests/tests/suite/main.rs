//! Tests of the `hallpass` binary from outside. They share one test binary, since linking each costs seconds.
#![expect(clippy::unwrap_used, reason = "helpers of tests report trouble by failing them")]

mod adoption;
mod compatibility;
mod console;
mod core;
mod duties;
mod enforce;
mod evidence;
mod faults;
mod gateways;
mod helpdesk;
mod import;
mod integration;
mod large;
mod layers;
mod manual;
mod oracle;
mod organisation;
mod people;
mod programs;
mod rows;
mod rules;
mod sites;
mod sync;
