//! From the accounts that a ticket system names to subjects.

use hallpass_metadata::{Hook, ObjectRef, Vendor};

use super::accounts::accounts_in;
use super::merging::{MergedState, TicketDetails};
use crate::engine::committed::CommittedState;
use crate::engine::ticket::following::SourceState;
use crate::model::{Account, Assignee, GroupMembers, Missing, TeamDetails, TicketSpec};

/// Turns a hook's accounts into subjects. Its errors are reasons why nobody can hold the ticket.
pub(super) struct AccountResolver<'a> {
    pub committed: CommittedState<'a>,
    pub hook: &'a Hook,
}

impl AccountResolver<'_> {
    pub(super) fn subject(&self, account: &str) -> Result<Option<ObjectRef>, String> {
        let Some(attribute) = &self.hook.accounts else {
            return account.parse().map(Some).map_err(|_| format!("`{account}` is not written as `type:id`"));
        };
        let ignores_case = self.hook.preset == Some(Vendor::Github);
        let is_same = |held: &String| if ignores_case { held.eq_ignore_ascii_case(account) } else { held == account };
        let view = self.committed.graph.view();
        let has_it = |subject: &&ObjectRef| {
            let attributes = view.find(subject).and_then(|node| view.attributes(node));
            attributes.is_some_and(|all| accounts_in(all, attribute).iter().any(is_same))
        };
        match self.committed.accounts.holders(account).iter().filter(has_it).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [subject] => Ok(Some(subject.clone())),
            _ => Err(format!("several subjects have the account `{account}`")),
        }
    }

    fn assignee(&self, account: &str) -> Result<Assignee, String> {
        if account == "auto" && self.hook.accounts.is_none() {
            return Ok(Assignee::Auto);
        }
        self.subject(account)?.map(Assignee::Subject).ok_or_else(|| format!("no subject has the account `{account}`"))
    }

    /// The ticket without an assignee. It needs its requester even then, who could otherwise claim it.
    fn without_assignee(&self, work: &TicketDetails) -> Result<TicketSpec, String> {
        let requester = work.requester.as_deref().map(|account| self.subject(account)).transpose()?.flatten();
        // A requester without a subject may be a customer, or a colleague who has not been synced yet.
        let requester_account = self.requester_account(work).filter(|_| requester.is_none());
        Ok(self.for_group(
            TicketSpec { requester, requester_account, ..work.spec() },
            work,
            work.group.clone().map(Some),
        ))
    }

    /// `group` is as in [`GroupMembers`], if the ticket is for a group at all.
    fn for_group(&self, spec: TicketSpec, work: &TicketDetails, group: Option<Option<ObjectRef>>) -> TicketSpec {
        let rules = group.zip(self.hook.groups.as_ref());
        let candidates = rules.map(|(group, groups)| GroupMembers { group, relation: groups.relation.clone() });
        let (source_ticket, states_start) = (work.source_ticket.clone(), self.hook.starts_at.is_some());
        TicketSpec { team: Some(Box::new(TeamDetails { source_ticket, candidates, states_start })), ..spec }
    }

    pub(super) fn requester_account(&self, work: &TicketDetails) -> Option<Box<Account>> {
        Some(Box::new(Account { attribute: self.hook.accounts.clone()?, name: work.requester.clone()? }))
    }

    /// What the work needs of the graph, and the graph lacks.
    pub(super) fn missing(&self, work: &TicketDetails, assignee: Option<&str>) -> Vec<Missing> {
        let requester = work.requester.as_deref().filter(|_| self.hook.accounts.is_none());
        let people = assignee.into_iter().chain(requester).filter_map(|account| match self.hook.accounts {
            Some(_) => Some(Missing::Account(account.to_owned())),
            None => account.parse().ok().map(Missing::Object),
        });
        // No sync brings a row, so there is nothing to wait for.
        let object = Some(work.object.clone()).filter(|it| !self.committed.policy.has_object_view(it.kind()));
        people.chain(object.map(Missing::Object)).filter(|needed| !self.has(needed)).collect()
    }

    pub(super) fn has(&self, needed: &Missing) -> bool {
        match needed {
            Missing::Object(name) => self.committed.graph.view().find(name).is_some(),
            Missing::Account(account) => matches!(self.subject(account), Ok(Some(_))),
        }
    }

    pub(super) fn source_state(&self, merged: &MergedState) -> SourceState {
        let without_assignee = |work: &Option<TicketDetails>| self.without_assignee(work.as_ref()?).ok();
        match merged {
            MergedState::NoWork => SourceState::Withdrawn,
            MergedState::Team(..) => SourceState::Superseded,
            MergedState::Closed(state, work, outcome) => {
                SourceState::Closed(*state, without_assignee(work), outcome.clone())
            }
            MergedState::Unclear(work, reason) => {
                let spec = without_assignee(work).zip(work.as_ref());
                SourceState::Unassigned(spec.map(|(spec, work)| self.for_group(spec, work, Some(None))), reason.clone())
            }
            MergedState::Open(work, account) => {
                match (
                    self.without_assignee(work),
                    account.as_deref().map(|account| self.assignee(account)).transpose(),
                ) {
                    (Ok(spec), Ok(Some(Assignee::Subject(group))))
                        if self.hook.groups.as_ref().is_some_and(|groups| groups.kind.as_str() == group.kind()) =>
                    {
                        SourceState::Stated(self.for_group(spec, work, Some(Some(group))))
                    }
                    (Ok(spec), Ok(assignee)) => SourceState::Stated(TicketSpec { assignee, ..spec }),
                    // The unknown account may be a group's.
                    (Ok(spec), Err(reason)) => {
                        SourceState::Unassigned(Some(self.for_group(spec, work, Some(work.group.clone()))), reason)
                    }
                    (Err(reason), _) => SourceState::Unassigned(None, reason),
                }
            }
        }
    }
}
