//! Separation of duties while a case runs.

mod advancing;
mod approvers;
mod constraints;
mod history;
mod office;
mod order;
mod patterns;
mod races;
mod ways_in;
