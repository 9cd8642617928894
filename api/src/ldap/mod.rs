//! Reading people, groups and units from LDAP and Active Directory, as records for an import.

mod account;
mod directory;
mod dn;
mod entry;
mod records;

pub(crate) use self::directory::{Directory, Server};
pub(crate) use self::records::{Mapping, Search, read_records};
