//! Who should get work, and what work someone can get. The rules are those that decide access, asked the other way.

mod candidates;
mod inbox;
mod menu;
mod people;
mod role_agents;
mod self_service;

pub use self::candidates::{Candidate, Candidates, NextTask, RouteRequest};
pub use self::inbox::InboxItem;
pub use self::menu::{HeldRole, Menu, MenuEntry, MenuRequest};
pub use self::people::{FoundAgent, QueryAnswer, QueryRequest};
pub use self::self_service::{Absence, OwnDeputy, Presence};
