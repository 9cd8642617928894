//! What a person's roles let them do in the console.

use std::collections::BTreeSet;

use hallpass_metadata::{ConsoleAccess, ConsoleScope, JsonMap, ObjectRef};

use crate::engine::snapshot::Snapshot;
use crate::model::{Error, Scope};

fn scope_of(scope: &ConsoleScope) -> Option<Scope> {
    match scope {
        ConsoleScope::Graph => Some(Scope::Graph),
        ConsoleScope::Tickets => Some(Scope::Tickets),
        ConsoleScope::Decide => Some(Scope::Decide),
        ConsoleScope::Audit => Some(Scope::Audit),
        _ => None,
    }
}

pub(crate) fn console_scopes(snapshot: Snapshot<'_>, person: &ObjectRef) -> Result<BTreeSet<Scope>, Error> {
    let (ConsoleAccess { roles, object, .. }, context) = (snapshot.policy.console(), JsonMap::new());
    let (subject, mut evaluator, mut scopes) =
        (snapshot.resolve(person), snapshot.evaluator(&context), BTreeSet::new());
    for (name, given) in roles.iter().filter(|_| snapshot.is_active(subject)) {
        let Some(role) = snapshot.policy.role(name.as_str()) else { continue };
        let is_held = match object {
            Some(object) => evaluator.holds_on(role, subject, snapshot.resolve(object))?,
            None => evaluator.holdings(role, subject)?.everything,
        };
        scopes.extend(given.iter().filter(|_| is_held).filter_map(scope_of));
    }
    Ok(scopes)
}
