//! Going on without a database's answer, while another source may still allow.

use crate::model::{Error, ErrorKind};

/// Keeps one source's missing database from hiding what another source allows.
#[derive(Default)]
pub(crate) struct DeferredDatabaseError(Option<Error>);

impl DeferredDatabaseError {
    /// A missing answer counts as no for now. Any other error is passed on.
    pub(crate) fn defer<T: Default>(&mut self, result: Result<T, Error>) -> Result<T, Error> {
        match result {
            Err(error) if error.kind() == ErrorKind::DatabaseUnavailable => {
                self.0 = Some(error);
                Ok(T::default())
            }
            other => other,
        }
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.0.is_some()
    }

    /// Fails if any no was only for now.
    pub(crate) fn into_result(self) -> Result<(), Error> {
        self.0.map_or(Ok(()), Err)
    }
}
