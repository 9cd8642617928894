//! Whether an assignee may go on holding a ticket.

use hallpass_metadata::{ObjectRef, Process, RoleName};

use super::requirements::HolderRequirements;
use super::restriction::Restriction;
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::model::{Case, Error, ErrorKind, Ticket};

#[derive(Debug, PartialEq)]
pub(super) enum Eligibility {
    /// In this role.
    Eligible(Option<RoleName>),
    /// In this role for all that is known. A database that has not answered could name another.
    EligibleInSomeRole(Option<RoleName>, Error),
    /// For this reason.
    Lost(String),
}

impl HolderRequirements<'_> {
    /// The role in which the holder may go on with the ticket as it now is, duties included.
    pub(super) fn confirm(&self, holder: &ObjectRef, case: Option<&Case>) -> Result<Option<RoleName>, Error> {
        let mut evaluator = self.evaluator();
        let entity = evaluator.snapshot.resolve(holder);
        self.check_person(entity)?;
        match self.eligibility(&mut evaluator, entity)? {
            Eligibility::Eligible(role) | Eligibility::EligibleInSomeRole(role, _) => {
                self.check_duties(entity, role.as_ref(), case).map(|()| role)
            }
            Eligibility::Lost(reason) => Err(ErrorKind::NotEligible.because(reason)),
        }
    }

    /// Absences play no part here: neither going away nor coming back ends an assignment.
    fn eligibility(&self, evaluator: &mut Evaluator<'_>, holder: ResolvedEntity<'_>) -> Result<Eligibility, Error> {
        let (ticket, name, mut acting) = (self.ticket, holder.name, None);
        if let Some(node) = holder.node.filter(|_| ticket.requester_account.is_some()) {
            // Noted, since a new account can make the holder the requester.
            evaluator.walker.attributes(node);
        }
        if self.is_barred_requester(name) {
            return Ok(Eligibility::Lost(format!("`{name}` is the ticket's requester")));
        }
        // The case's controls were checked for one role, so the holder cannot slip into another.
        let is_pinned = ticket.role.is_some() && self.process.is_some_and(Process::controls_roles);
        for (index, restriction) in self.restrictions.iter().enumerate() {
            let fits = |role: Option<&RoleName>| index > 0 || !is_pinned || role == ticket.role.as_ref();
            let mut role = self.passes(evaluator, restriction, holder, fits)?;
            if role.is_none() && ticket.deputy_for.is_some() {
                let matches = self
                    .search(evaluator, restriction, |_, person, role| Ok(Some(person) == holder.node && fits(role)))?;
                role = matches.first().map(|found| found.role.map(|(name, _)| name.clone()));
            }
            let Some(role) = role else { return Ok(Eligibility::Lost(format!("`{name}` is no longer eligible"))) };
            acting.get_or_insert(role);
        }
        let role = acting.flatten();
        Ok(if is_pinned { Eligibility::Eligible(role) } else { self.with_better_roles(evaluator, holder, role) })
    }

    /// The holder acts in `found` only if they have no better role, which may be for a database to say.
    fn with_better_roles(
        &self,
        evaluator: &mut Evaluator<'_>,
        holder: ResolvedEntity<'_>,
        found: Option<RoleName>,
    ) -> Eligibility {
        let ranked = self.restrictions.first().into_iter().flat_map(Restriction::roles);
        let better = ranked.take_while(|(name, _)| Some(*name) != found.as_ref());
        let has_views = self.snapshot.policy.has_object_views();
        let mut unknown: Vec<_> = better
            .filter(|(_, role)| has_views || role.expanded_rules().iter().any(|rule| rule.base.sql.is_some()))
            .filter_map(|(name, role)| Some((*name, evaluator.holds_on(role, holder, self.object).err()?)))
            .collect();
        let recorded = self.ticket.role.as_ref().filter(|role| unknown.iter().any(|(name, _)| name == role));
        match unknown.pop() {
            Some((_, cause)) => Eligibility::EligibleInSomeRole(recorded.cloned().or(found), cause),
            None => Eligibility::Eligible(found),
        }
    }
}

impl Snapshot<'_> {
    /// Why the last holder could not have the ticket now, duties aside.
    pub(crate) fn objection_to_holder(self, ticket: &Ticket) -> Option<String> {
        let holder = ticket.assignee.as_ref()?;
        if !self.is_active(self.resolve(holder)) {
            return Some(format!("`{holder}` is not active"));
        }
        match self.evaluator(&ticket.context).eligibility(ticket) {
            Ok(Eligibility::Lost(reason)) => Some(reason),
            Ok(Eligibility::Eligible(_) | Eligibility::EligibleInSomeRole(..)) => None,
            Err(error) => Some(error.for_callers()),
        }
    }
}

impl Evaluator<'_> {
    /// Whether the assignee may go on holding the ticket. It fails only if a database must be asked and cannot be.
    pub(super) fn eligibility(&mut self, ticket: &Ticket) -> Result<Eligibility, Error> {
        let snapshot = self.snapshot;
        // Without its action a ticket gives nothing, and may as well wait for the action's return.
        let Some(holder) = ticket.assignee.as_ref().filter(|_| ticket.action_in(snapshot.policy).is_some()) else {
            return Ok(Eligibility::Eligible(ticket.role.clone()));
        };
        ticket
            .object
            .iter()
            .filter(|object| snapshot.view.find(object).is_none())
            .for_each(|object| _ = self.walker.find(object));
        match snapshot
            .holder_requirements(ticket)
            .and_then(|requirements| requirements.eligibility(self, snapshot.resolve(holder)))
        {
            Err(error) if error.kind() != ErrorKind::DatabaseUnavailable => Ok(Eligibility::Lost(error.to_string())),
            eligibility => eligibility,
        }
    }
}
