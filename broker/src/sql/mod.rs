//! Roles and objects that SQL works out, live, in the user's own database.

mod column;
mod connection;
pub(crate) mod databases;
mod dialect;
mod object_view;
mod role_view;
mod rows;
mod table;
mod transaction;

pub use self::table::query_rows;
