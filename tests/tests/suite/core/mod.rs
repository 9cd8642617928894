//! The main job: assign a ticket, get its permissions, lose them when it ends.

mod api_keys;
mod awkward_ids;
mod bad_input;
mod durability;
mod first_key;
mod first_run;
mod following;
mod large_scope;
mod life_cycle;
mod ordering;
mod overlap;
mod revocation;
pub(crate) mod sales;
mod ticket_lists;
mod tokens;
mod tuples_key;
