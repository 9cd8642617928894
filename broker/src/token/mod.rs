//! Ticket tokens: JWTs that name one assignment. A token says who is asking, never what is allowed.

mod claims;
mod issue;
mod published;
mod signer;
mod verify;

pub use self::claims::{AuthorizationDetail, Claims};
pub use self::issue::{IssuedToken, TokenRequest};
pub(crate) use self::published::{PublishedKey, PublishedKeys};
pub(crate) use self::signer::Signer;
pub use self::signer::SigningAlgorithm;
pub use self::verify::LiveToken;
pub(crate) use self::verify::VerifiedTokens;
