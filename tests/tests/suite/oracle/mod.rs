//! The broker against a naive evaluator that was written from the manual alone.
//!
//! Other tests can use [`Run`] for a random deployment that they move on step by step. `HALLPASS_TEST_SEEDS=100..200`
//! picks other seeds.

mod access;
mod clocked;
mod compare;
mod condition;
pub(crate) mod generate;
mod graph;
mod past;
mod policy;
mod restrictions;
mod rows;
mod run;
mod search;
mod tickets;
mod tuples;
mod world;

use hallpass_tests::{StoreKind, on_both_stores};
pub(crate) use run::{Run, seeds};

const STEPS: usize = 50;

fn the_broker_agrees_with_the_naive_evaluator(store: StoreKind) {
    let mut tally = compare::Tally::default();
    for seed in seeds(if store == StoreKind::Embedded { 0..10 } else { 10..16 }) {
        let mut run = Run::start(store, seed);
        for step in 0..STEPS {
            let before = run.world.clone();
            match step {
                25 => run.crash(),
                35 if seed % 2 == 0 => run.let_a_ticket_expire(),
                _ => run.step(),
            }
            compare::everything(&mut run, &before, &mut tally);
        }
    }
    println!("{tally:?}");
    let usual = ["allowed by a role", "allowed by a ticket alone", "denied", "revoked", "live token", "dead token"];
    let restricted = [
        "forbidden",
        "failed a role test",
        "tuple with an open restriction",
        "offline tuple",
        "offered",
        "barred",
        "narrow token",
        "agent token",
        "kept from the token",
    ];
    for (outcome, least) in usual.map(|it| (it, 50)).into_iter().chain(restricted.map(|it| (it, 10))) {
        assert!(tally.get(outcome) >= Some(&least), "too few cases of '{outcome}': {tally:?}");
    }
}

on_both_stores!(the_broker_agrees_with_the_naive_evaluator);
