//! Questions to the trail, and their answers.

use hallpass_metadata::{ActionName, ObjectRef, RoleName, TicketId, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::entry::{AuditEntry, Index};
use super::event::Actor;
use super::pruning::ItemNames;
use crate::model::tuple::Tuple;

/// Which events to list. Every given part must match.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AuditFilter {
    /// About this ticket.
    pub ticket: Option<TicketId>,
    /// This subject gained, lost, asked for, decided on or was refused a ticket, or a graph change names it.
    pub subject: Option<ObjectRef>,
    /// A ticket is on this object, a tuple names it, or a graph change does.
    pub object: Option<ObjectRef>,
    /// At or after this time.
    pub from: Option<Timestamp>,
    /// Before this time.
    pub until: Option<Timestamp>,
    /// Only deliveries from ticket systems that could not be followed.
    pub refused_deliveries: bool,
    /// Leave out the tokens that were issued.
    pub without_tokens: bool,
    /// Start with the newest.
    pub newest_first: bool,
}

impl AuditFilter {
    /// The indexes whose union holds every match. None means the whole trail.
    pub(crate) fn indexes(&self) -> Vec<(Index, &str)> {
        use Index::{Graph, GraphTarget, Object, RefusedDelivery, Subject, Ticket, TokenSubject, TokenTicket};
        let (indexes, value): (&[_], _) = match (&self.ticket, &self.subject, &self.object) {
            (Some(ticket), ..) => (&[Ticket, TokenTicket], ticket.as_str()),
            (_, _, Some(object)) => (&[Object, Graph, GraphTarget], object.as_str()),
            (_, Some(subject), _) => (&[Subject, Graph, GraphTarget, TokenSubject], subject.as_str()),
            _ if self.refused_deliveries => (&[RefusedDelivery], ""),
            _ => (&[], ""),
        };
        let is_wanted = |index: &&Index| !self.without_tokens || !matches!(index, TokenTicket | TokenSubject);
        indexes.iter().filter(is_wanted).map(|index| (*index, value)).collect()
    }

    pub(crate) fn accepts(&self, entry: &AuditEntry) -> bool {
        self.matcher().accepts(entry)
    }

    pub(super) fn matcher(&self) -> Matcher<'_> {
        Matcher { filter: self, has_subject: false, has_object: false }
    }
}

/// Judges one event, and remembers what the items that are pruned from it have named.
pub(super) struct Matcher<'a> {
    filter: &'a AuditFilter,
    has_subject: bool,
    has_object: bool,
}

impl Matcher<'_> {
    pub(super) fn note(&mut self, item: &ItemNames<'_>) {
        for (index, name) in item.indexed() {
            let is = |wanted: &Option<ObjectRef>| wanted.as_ref().is_some_and(|wanted| wanted.as_str() == name);
            self.has_subject |= !matches!(index, Index::Object) && is(&self.filter.subject);
            self.has_object |= is(&self.filter.object);
        }
    }

    pub(super) fn accepts(&self, entry @ AuditEntry { event, time, .. }: &AuditEntry) -> bool {
        let AuditFilter { subject, object, from, until, .. } = self.filter;
        let in_graph = |name: &ObjectRef| event.graph_objects().contains_key(name);
        let has_subject = |subject| self.has_subject || event.subjects().any(|one| one == subject) || in_graph(subject);
        let has_object = |object| self.has_object || event.objects().contains(object) || in_graph(object);
        subject.as_ref().is_none_or(has_subject)
            && object.as_ref().is_none_or(has_object)
            && (!self.filter.refused_deliveries || entry.is_refused_delivery())
            && (!self.filter.without_tokens || event.token.is_none())
            && from.is_none_or(|from| *time >= from)
            && until.is_none_or(|until| *time < until)
    }
}

/// A time during which one ticket gave one subject access to the object.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PastAccess {
    /// The ticket that gave the access. It may be past retention by now.
    pub ticket: TicketId,
    /// Who held it.
    pub subject: ObjectRef,
    /// The action type that the ticket had then.
    pub action: Option<ActionName>,
    /// When the access began, or the start of the time asked about if that is later.
    #[schemars(with = "TimeSchema")]
    pub from: Timestamp,
    /// When it ended or will end, or the end of the time asked about if that is earlier.
    #[schemars(with = "TimeSchema")]
    pub until: Timestamp,
    /// The tuples that covered the object.
    pub tuples: Vec<Tuple>,
    /// Who made the change that gave them.
    pub actor: Actor,
    /// The reason that the trail gives for that change.
    pub reason: String,
    /// The number of that change's event.
    pub event: u64,
}

/// A time during which one role gave one subject access to the object, or for which that is not known.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PastRoleAccess {
    /// Null if nothing is known of any role.
    pub role: Option<RoleName>,
    /// Who held it. Null if that is not known, or if every subject did.
    pub subject: Option<ObjectRef>,
    /// When the access began, or the start of the time asked about if that is later.
    #[schemars(with = "TimeSchema")]
    pub from: Timestamp,
    /// When it ended, or the end of the time asked about, or now.
    #[schemars(with = "TimeSchema")]
    pub until: Timestamp,
    /// What the role gave on the object. A tuple's `when` has all that depended on each request.
    pub tuples: Vec<Tuple>,
    /// Present if the access is not certain: why not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unknown: Option<String>,
    /// Who made the change with which the span begins, if it begins with one.
    pub actor: Option<Actor>,
    /// Why the span begins.
    pub reason: String,
    /// The number of that change's event.
    pub event: Option<u64>,
}

/// A time during which a ticket or a role gave access.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum AccessSpan {
    /// It has a `ticket`.
    Ticket(PastAccess),
    /// It has a `role`. Only `roles=true` gives these.
    Role(PastRoleAccess),
}
