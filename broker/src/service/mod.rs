//! [`Broker`], [`Fresh`] and every method on them, grouped by what callers come for.
//!
//! A method passes the read barrier, fetches what is not in memory, and calls the engine. It decides nothing itself.

mod audit;
mod background;
mod backup;
mod barrier;
mod broker;
mod browse;
mod cases;
mod cleanup;
mod credentials;
mod decisions;
mod fresh;
mod graph;
mod graph_writes;
mod hooks;
#[cfg(feature = "test-clock")]
mod manual_clock;
mod notices;
mod policy;
mod policy_diff;
mod requests;
mod routing;
mod rows;
mod rule_changes;
mod scim;
mod secrets;
mod settings;
mod sources;
mod status;
mod tickets;
mod usage;

pub use self::backup::file::Backup;
pub use self::broker::Broker;
pub use self::credentials::sign_in::SignIn;
pub use self::fresh::Fresh;
#[cfg(feature = "test-clock")]
pub use self::manual_clock::ManualClock;
pub use self::settings::BrokerSettings;
