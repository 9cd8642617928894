//! Who should get work, and what work someone can get. The rules are those that decide access, asked the other way.

pub(crate) mod candidates;
pub(crate) mod inbox;
mod menu;
mod paging;
mod presence;
pub(crate) mod query;
mod role_agents;
