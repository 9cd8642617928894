//! Which tickets a limited API key sees and changes. [`KeyLimit::covers_parts`] is the one test.

use std::collections::BTreeSet;

use hallpass_metadata::{ActionName, Label};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::audit::event::Event;
use crate::model::error::{Error, ErrorKind};
use crate::model::ticket::Ticket;

/// The tickets that a key is for. With neither part it is for all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct KeyLimit {
    /// Only tickets of these actions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actions: Option<BTreeSet<ActionName>>,
    /// Only tickets of this source. The key's own tickets get it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Label>,
}

impl KeyLimit {
    /// Whether it leaves any ticket out.
    pub fn is_limited(&self) -> bool {
        self.actions.is_some() || self.source.is_some()
    }

    /// A ticket has no action if its close came before its creation. Only its source tells whose it is.
    fn covers_parts(&self, action: Option<&ActionName>, source: Option<&Label>) -> bool {
        match action {
            Some(action) => self.has_action(action) && (self.source.is_none() || self.source.as_ref() == source),
            None => self.source.as_ref() == source,
        }
    }

    pub(crate) fn covers(&self, ticket: &Ticket) -> bool {
        self.covers_parts(ticket.action.as_ref(), ticket.origin())
    }

    pub(crate) fn covers_event(&self, event: &Event) -> bool {
        event.action.is_some() && self.covers_parts(event.action.as_ref(), event.source.as_ref())
    }

    fn has_action(&self, action: &ActionName) -> bool {
        self.actions.as_ref().is_none_or(|actions| actions.contains(action))
    }

    pub(crate) fn check_action(&self, action: &ActionName) -> Result<(), Error> {
        if self.has_action(action) { Ok(()) } else { Err(beyond_limit(format_args!("the action `{action}`"))) }
    }

    pub(crate) fn check_source(&self, source: &Label) -> Result<(), Error> {
        let is_own = self.source.as_ref().is_none_or(|own| own == source);
        if is_own { Ok(()) } else { Err(beyond_limit(format_args!("the source `{source}`"))) }
    }
}

pub(crate) fn beyond_limit(what: impl std::fmt::Display) -> Error {
    ErrorKind::InsufficientScope.because(format!("this key is limited, and does not reach {what}"))
}
