//! Who may hold a ticket.

use hallpass_metadata::{Action, ObjectRef, Role, RoleName};

use super::model::Ticket;
use crate::access::{Goal, Inquiry, Party, Scene};
use crate::error::{Error, ErrorKind};

/// Someone who may take a ticket, and on what ground.
pub(crate) struct Candidate {
    pub subject: ObjectRef,
    pub role: Option<RoleName>,
}

pub(super) fn unknown_subject(subject: &ObjectRef) -> Error {
    ErrorKind::UnknownSubject.because(format!("`{subject}` is not stored"))
}

fn is_barred_requester(action: &Action, ticket: &Ticket, subject: &ObjectRef) -> bool {
    !action.allow_requester && ticket.requester.as_ref() == Some(subject)
}

impl<'a> Scene<'a> {
    pub(crate) fn action_of(self, ticket: &Ticket) -> Result<&'a Action, Error> {
        let name = ticket.action.as_ref().map_or("", |name| name.as_str());
        let action = self.policy.known_action(name).map_err(|unknown| ErrorKind::UnknownAction.because(unknown))?;
        ticket.action_in(self.policy).ok_or_else(|| {
            let given = ticket.object.as_ref().map_or("", ObjectRef::kind);
            ErrorKind::WrongObjectType.because(format!("`{name}` is about a `{}`, not a `{given}`", action.object))
        })
    }

    /// The roles that make someone eligible, best first.
    fn eligible_roles(self, action: &'a Action) -> Vec<(&'a RoleName, &'a Role)> {
        let names = action.assignees.iter().flat_map(|assignees| &assignees.roles);
        let mut roles: Vec<_> = names.filter_map(|name| Some((name, self.policy.role(name.as_str())?))).collect();
        roles.sort_by_key(|(_, role)| role.precedence);
        roles
    }

    pub(super) fn admit(self, ticket: &Ticket, subject: &ObjectRef) -> Result<Candidate, Error> {
        let (action, party) = (self.action_of(ticket)?, self.party(subject));
        party.node.ok_or_else(|| unknown_subject(subject))?;
        if !self.is_active(party) {
            return Err(ErrorKind::NotEligible.because(format!("`{subject}` is not active")));
        }
        if is_barred_requester(action, ticket, subject) {
            return Err(
                ErrorKind::DutyConflict.because(format!("`{subject}` is the requester of ticket `{}`", ticket.id))
            );
        }
        let role = self.inquire(&ticket.context).acting_role(action, ticket, party)?;
        if action.assignees.is_some() && role.is_none() {
            return Err(
                ErrorKind::NotEligible.because(format!("`{subject}` holds none of the roles that the action asks for"))
            );
        }
        Ok(Candidate { subject: subject.clone(), role })
    }

    /// Who could take the ticket, best first: by precedence, then by fewest live tickets.
    pub(super) fn candidates(
        self,
        ticket: &Ticket,
        load: impl Fn(&ObjectRef) -> usize,
    ) -> Result<Vec<Candidate>, Error> {
        let (action, mut inquiry) = (self.action_of(ticket)?, self.inquire(&ticket.context));
        let Some(object) = &ticket.object else { return Ok(Vec::new()) };
        let mut ranked = Vec::new();
        for (name, role) in self.eligible_roles(action) {
            for holder in inquiry.holders(role, &Goal::object(self.party(object)), &["user"])?.iter() {
                let holder = self.party_at(holder).filter(|holder| self.is_active(*holder));
                if let Some(holder) = holder.filter(|holder| !is_barred_requester(action, ticket, holder.name)) {
                    ranked.push((role.precedence, load(holder.name), holder.name, name));
                }
            }
        }
        ranked.sort();
        Ok(ranked
            .into_iter()
            .map(|(.., subject, role)| Candidate { subject: subject.clone(), role: Some(role.clone()) })
            .collect())
    }
}

impl<'a> Inquiry<'a> {
    fn acting_role(
        &mut self,
        action: &'a Action,
        ticket: &Ticket,
        subject: Party<'_>,
    ) -> Result<Option<RoleName>, Error> {
        let Some(object) = &ticket.object else { return Ok(None) };
        let goal = Goal::object(self.scene.party(object));
        for (name, role) in self.scene.eligible_roles(action) {
            if self.holds(role, subject, &goal)? {
                return Ok(Some(name.clone()));
            }
        }
        Ok(None)
    }

    /// Whether the assignee may go on holding the ticket.
    pub(super) fn standing(&mut self, ticket: &Ticket) -> Result<Standing, Error> {
        let Some((action, assignee)) = ticket.action_in(self.scene.policy).zip(ticket.assignee.as_ref()) else {
            return Ok(Standing::Eligible(ticket.role.clone()));
        };
        if is_barred_requester(action, ticket, assignee) {
            return Ok(Standing::Lost(format!("`{assignee}` is the ticket's requester")));
        }
        Ok(match self.acting_role(action, ticket, self.scene.party(assignee))? {
            None if action.assignees.is_some() => Standing::Lost(format!("`{assignee}` is no longer eligible")),
            role => Standing::Eligible(role),
        })
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum Standing {
    /// In this role.
    Eligible(Option<RoleName>),
    /// For this reason.
    Lost(String),
}
