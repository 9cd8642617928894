//! Random histories on brokers in this process, whose clock moves by hand.
//!
//! Each family has a model of its own. Most run on [`twins::Twins`], so every step also checks that a restarted broker
//! answers as a running one.

mod cases;
mod deliveries;
mod organisation;
mod outbox;
mod requests;
mod reused_ids;
mod revocations;
mod site;
mod twins;
mod webhook;

use super::compare::Tally;
use super::policy::Name;

const PEOPLE: [Name; 5] = ["user:ana", "user:ben", "user:cleo", "user:dag", "user:eva"];
const FILES: [Name; 3] = ["file:a", "file:b", "file:c"];

fn assert_all_occurred(tally: &Tally, at_least: u32, situations: &[Name]) {
    println!("{tally:#?}");
    for situation in situations {
        assert!(tally.get(situation) >= Some(&at_least), "too few cases of '{situation}': {tally:?}");
    }
}
