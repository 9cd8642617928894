//! A broker's copy of the policy, the graph and the live tickets.

mod follower;
mod live_tickets;
mod load;
pub(crate) mod records;

use std::sync::Arc;

use foldhash::HashSet;
use hallpass_dependency_map::{Fact, Graph};
use hallpass_metadata::{Policy, TicketId};
use jiff::Timestamp;

pub(crate) use self::follower::Follower;
pub(crate) use self::live_tickets::{LiveTicket, LiveTickets};
pub(crate) use self::load::{Snapshot, load};
use self::records::Change;
use crate::access::Scene;
use crate::api_keys::ApiKeys;
use crate::audit::Chain;
use crate::hooks::Accounts;
use crate::store::Head;
use crate::ticket::Derived;
use crate::token::PublishedKeys;

/// The state of the store at one place in the log.
#[derive(Default)]
pub(crate) struct Replica {
    pub head: Head,
    pub policy: Arc<Policy>,
    pub graph: Graph,
    pub accounts: Accounts,
    pub tickets: LiveTickets,
    pub api_keys: ApiKeys,
    pub signing_keys: PublishedKeys,
    pub audit: Chain,
}

/// What changes have outdated and [`Replica::derive`] must work out again.
#[derive(Default)]
struct Outdated {
    facts: Vec<Fact>,
    tickets: HashSet<TicketId>,
}

impl Replica {
    pub(crate) fn scene(&self, now: Timestamp) -> Scene<'_> {
        Scene { policy: &self.policy, view: self.graph.view(), now, is_hypothetical: false, role_views: None }
    }

    /// Applies one log entry. Whoever reads next finds every ticket's reach in line with it.
    fn apply(&mut self, head: Head, changes: Vec<Change>, now: Timestamp) {
        let mut outdated = Outdated::default();
        changes.into_iter().for_each(|change| self.change(change, &mut outdated));
        outdated.tickets.extend(self.tickets.watching(&outdated.facts).map(|live| live.record.ticket.id.clone()));
        self.derive(outdated.tickets, now);
        self.head = head;
    }

    fn change(&mut self, change: Change, outdated: &mut Outdated) {
        if let (Change::Object(name, new), true) = (&change, self.accounts.is_in_use()) {
            let view = self.graph.view();
            self.accounts.replace(name, view.find(name).and_then(|node| view.attributes(node)), new.as_ref());
        }
        match change {
            Change::Policy(policy) => {
                outdated.tickets.extend(self.tickets.affected_by(&self.policy, &policy));
                self.accounts.follow_policy(&policy, self.graph.view());
                self.policy = policy;
            }
            Change::Object(name, Some(attributes)) => self.graph.put_object(name, attributes, &mut outdated.facts),
            Change::Object(name, None) => self.graph.remove_object(&name, &mut outdated.facts),
            Change::Relation(relation, true) => self.graph.put_relation(&relation, &mut outdated.facts),
            Change::Relation(relation, false) => self.graph.remove_relation(&relation, &mut outdated.facts),
            Change::Ticket(id, record) => {
                self.tickets.replace(&id, record);
                outdated.tickets.insert(id);
            }
            Change::ApiKey(id, key) => self.api_keys.replace(id, key),
            Change::SigningKey(id, key) => self.signing_keys.replace(id, key),
            Change::SigningGeneration(generation) => self.signing_keys.generation = generation,
            Change::Audit(chain) => self.audit = chain,
        }
    }

    fn derive(&mut self, tickets: impl IntoIterator<Item = TicketId>, now: Timestamp) {
        for id in tickets {
            let Some(live) = self.tickets.get(&id) else { continue };
            let derived = Derived::of(self.scene(now), &live.record);
            self.tickets.set_derived(&id, derived);
        }
    }
}
