//! "On which rows may she?" as a condition. It mirrors [`Check::decide`], with sets of rows in place of yes and no.
//!
//! Nearly every row is told by its id, its parent and its columns. The few stored objects that are not get a decision
//! each, and are named by their ids.

mod reach;
mod roles;
mod table;
mod tickets;

use std::collections::BTreeSet;

use foldhash::HashMap;
use hallpass_metadata::{Grant, ObjectRef, Prohibition, RoleName, RowCondition, RowField};
use indexmap::IndexMap;

use self::reach::RowSet;
use self::table::Table;
use super::access::batch::allowed_among;
use super::access::decide::Check;
use super::access::restrictions::Effect;
use super::committed::TicketIndex;
use super::database_error::DeferredDatabaseError;
use super::snapshot::Snapshot;
use crate::model::{AccessRequest, Error, ErrorKind, Ticket};

const MAX_EXCEPTIONS: usize = 20_000;

struct Builder<'a> {
    /// Its resource stands for any row.
    check: Check<'a>,
    table: Table<'a>,
    /// The rows that grants reach, by what else those grants ask of a row.
    granted: IndexMap<RowCondition, RowSet>,
    tested_roles: HashMap<(RoleName, Effect), RowCondition>,
    /// Objects that the condition may be wrong about.
    exceptions: BTreeSet<ObjectRef>,
    /// Stands in the condition as something that cannot be expressed, so that it fails only a filter that hangs on it.
    database_error: DeferredDatabaseError,
    steps: usize,
}

/// The rows of the resource's type on which the request would be allowed. Parts of it may be inexpressible.
pub(crate) fn permitted_rows(
    snapshot: Snapshot<'_>,
    tickets: &dyn TicketIndex,
    request: &AccessRequest,
) -> Result<RowCondition, Error> {
    let check = Check::of(snapshot, request);
    if !snapshot.is_active(check.subject) {
        return Ok(RowCondition::FALSE);
    }
    let mut builder = Builder {
        check,
        table: Table::of(snapshot, &request.resource)?,
        granted: IndexMap::new(),
        tested_roles: HashMap::default(),
        exceptions: BTreeSet::new(),
        database_error: DeferredDatabaseError::default(),
        steps: 0,
    };
    builder.add_roles()?;
    builder.add_tickets(tickets)?;
    let granted = std::mem::take(&mut builder.granted).into_iter();
    let mut parts =
        vec![RowCondition::any(granted.map(|(asked, rows)| RowCondition::all([builder.table.condition(rows), asked])))];
    for rule in builder.check.prohibitions() {
        parts.push(builder.spared_by(rule)?.of_rule(&format_args!("the rule `{}` of `forbid`", rule.name)));
    }
    let condition = RowCondition::all(parts);
    if condition.leaves().iter().any(|leaf| matches!(leaf, RowCondition::Inexpressible(_))) {
        return builder.database_error.into_result().map(|()| condition);
    }
    builder.exceptions.extend(builder.table.irregular_objects(&condition));
    if builder.exceptions.len() > MAX_EXCEPTIONS {
        return Err(ErrorKind::LimitExceeded.because(format!(
            "a filter may decide on {MAX_EXCEPTIONS} stored objects one by one, and {} here cannot be told by their \
             parent and their columns",
            builder.exceptions.len()
        )));
    }
    let exceptions = Vec::from_iter(builder.exceptions);
    let allowed = BTreeSet::from_iter(allowed_among(snapshot, tickets, request, &exceptions)?);
    let [allowed, denied] = [true, false].map(|is_allowed| {
        let ids = exceptions.iter().filter(|name| allowed.contains(name) == is_allowed);
        RowCondition::among(RowField::Id, builder.table.ids(ids))
    });
    Ok(RowCondition::any([RowCondition::all([condition, denied.negated()]), allowed]))
}

impl Builder<'_> {
    /// The rows that meet the grant's `when`.
    fn meeting_condition(&self, grant: &Grant, ticket: Option<&Ticket>) -> RowCondition {
        let Some(condition) = &grant.when else { return RowCondition::TRUE };
        let input = |name: &str| self.check.grant_input(name, ticket);
        condition.residual(input, &self.table.any_row(false)).when_true
    }

    fn add_grant(&mut self, owner: &str, grant: &Grant, when: RowCondition, rows: RowSet) -> Result<(), Error> {
        let mut asked = vec![when];
        for role in &grant.also {
            asked.push(self.holding_any(std::slice::from_ref(role), Effect::Gives)?);
        }
        asked.push(self.holding_any(&grant.unless, Effect::TakesAway)?.negated());
        let rule = format!("a grant of {owner}");
        self.granted.entry(RowCondition::all(asked).of_rule(&rule)).or_default().add(rows.of_rule(&rule));
        Ok(())
    }

    /// The rows to which the rule does not apply. A condition that fails counts as true.
    fn spared_by(&mut self, rule: &Prohibition) -> Result<RowCondition, Error> {
        let mut ways = vec![self.holding_any(&rule.except, Effect::Exempts)?];
        if let Some(roles) = &rule.roles {
            ways.push(self.holding_any(roles, Effect::TakesAway)?.negated());
        }
        let input = |name: &str| Some(self.check.prohibition_input(name));
        ways.extend(rule.when.iter().map(|when| when.residual(input, &self.table.any_row(true)).when_false));
        Ok(RowCondition::any(ways))
    }

    fn unless_unavailable(&mut self, rows: Result<RowSet, Error>) -> Result<RowSet, Error> {
        let rows = self.database_error.defer(rows.map(Some))?;
        Ok(rows.unwrap_or_else(|| RowSet::inexpressible("a database gave no answer".into())))
    }
}
