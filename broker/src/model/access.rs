//! The question of a decision, and its answer.

use hallpass_metadata::{
    ActionName, JsonMap, Label, ObjectRef, Operation, RoleName, RouteTarget, TicketId, check_json_limits,
};
use jiff::Timestamp;
use smallvec::SmallVec;

use super::error::{Error, ErrorKind};

/// A subject or a resource.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entity {
    /// Its type and id.
    pub id: ObjectRef,
    /// Laid over its stored attributes.
    pub properties: JsonMap,
}

impl From<ObjectRef> for Entity {
    fn from(id: ObjectRef) -> Self {
        Self { id, properties: JsonMap::new() }
    }
}

/// May this subject do this to that resource?
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AccessRequest {
    /// Who asks. One that is not stored is allowed nothing.
    pub subject: Entity,
    /// What they want to do.
    pub operation: Operation,
    /// What conditions see as `action.properties`.
    pub action_properties: JsonMap,
    /// What they want to do it to.
    pub resource: Entity,
    /// What conditions see as `context`.
    pub context: JsonMap,
}

impl AccessRequest {
    /// A request without properties or context.
    pub fn new(subject: ObjectRef, operation: Operation, resource: ObjectRef) -> Self {
        let (action_properties, context) = Default::default();
        Self { subject: subject.into(), operation, action_properties, resource: resource.into(), context }
    }

    /// What a subject asks for with a request that a route matched.
    pub fn routed(subject: ObjectRef, target: RouteTarget) -> Self {
        let mut request = Self::new(subject, target.operation, target.object);
        request.resource.properties.extend(target.parent.map(|parent| ("parent".to_owned(), parent.as_str().into())));
        Self { context: target.context, ..request }
    }

    pub(crate) fn check_limits(&self) -> Result<(), Error> {
        let maps = [
            (&self.subject.properties, "the subject's properties"),
            (&self.resource.properties, "the resource's properties"),
            (&self.action_properties, "the action's properties"),
            (&self.context, "the context"),
        ];
        maps.into_iter().try_for_each(|(map, what)| check_limits(map, what))
    }
}

pub(crate) fn check_limits(map: &JsonMap, what: &str) -> Result<(), Error> {
    check_json_limits(map, what).map_err(|error| ErrorKind::LimitExceeded.because(error))
}

/// The answer to an [`AccessRequest`], with what it rests on. With neither roles nor a ticket it is a denial.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    /// Roles that allow the request.
    pub roles: Vec<RoleName>,
    /// The ticket that allows it, if no role does.
    pub ticket: Option<TicketId>,
    /// The rule of `forbid` that denies it. A request that nothing allows is not put to these rules.
    pub forbidden_by: Option<Label>,
    /// The fingerprint of the grant by which each of `roles` allows.
    pub(crate) role_grants: SmallVec<[u64; 2]>,
    /// A ticket that gives the request. For a decision that is counted, it is there beside roles and a prohibition too.
    pub(crate) given_by: Option<TicketBasis>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TicketBasis {
    pub id: TicketId,
    /// An id can be used again after retention.
    pub created_at: Timestamp,
    pub action: ActionName,
    /// The grant's fingerprint.
    pub grant: u64,
}

impl Decision {
    /// Whether the request is allowed.
    pub fn is_allowed(&self) -> bool {
        !self.roles.is_empty() || self.ticket.is_some()
    }
}
