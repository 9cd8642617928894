//! Roles that rules work out, and the work that the same rules route.

mod agreement;
pub(crate) mod asking;
pub(crate) mod database;
mod hr;
mod menus;
mod permissions;
mod positions;
mod processes;
mod restrictions;
mod routing;
mod sql;
mod time;
