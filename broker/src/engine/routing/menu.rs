//! What an app may show a user about an object, and where it may let them go next.

use hallpass_dependency_map::{Moment, NodeSet};
use hallpass_metadata::{Action, ActionName, Grant, Label};
use jiff::Timestamp;

use crate::engine::access::decide::Check;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::Snapshot;
use crate::model::{Error, ErrorKind, HeldRole, Menu, MenuEntry, MenuRequest, Ticket};

impl MenuRequest {
    fn ticket(&self, action: &ActionName, now: Timestamp) -> Result<Ticket, Error> {
        let (action, object, context) =
            (Some(action.clone()), Some(self.object.clone()), self.context.clone().unwrap_or_default());
        Ok(Ticket { action, object, context, ..Ticket::new("(menu)".parse()?, now) })
    }

    pub(crate) fn answer(&self, snapshot: Snapshot<'_>) -> Result<Menu, Error> {
        let action_of = |name: &ActionName| snapshot.action_of(&self.ticket(name, snapshot.now)?);
        snapshot.policy.check_type(self.object.kind()).map_err(|unknown| ErrorKind::UnknownType.because(unknown))?;
        let (current, _) =
            (self.action.as_ref().map(action_of).transpose()?, self.to.as_ref().map(action_of).transpose()?);
        let mut menu = Menu::default();
        if snapshot.is_active(snapshot.resolve(&self.subject)) {
            menu.roles = self.roles(snapshot)?;
            menu.current = self
                .action
                .as_ref()
                .zip(current)
                .map_or(Ok(None), |(name, action)| self.entry(snapshot, name, action, &menu.roles))?;
            let is_offered = |name| current.is_none_or(|current| menu.current.is_some() && current.next.contains(name));
            for (name, action) in snapshot
                .policy
                .actions()
                .filter(|(name, action)| action.object.as_str() == self.object.kind() && is_offered(*name))
            {
                menu.next.extend(self.entry(snapshot, name, action, &menu.roles)?);
            }
        }
        menu.allowed = self.to.as_ref().map(|to| menu.next.iter().any(|entry| entry.action == *to));
        Ok(menu)
    }

    fn roles(&self, snapshot: Snapshot<'_>) -> Result<Vec<HeldRole>, Error> {
        let context = self.context.clone().unwrap_or_default();
        let (mut evaluator, object) = (snapshot.evaluator(&context), snapshot.resolve(&self.object));
        let (mut roles, mut database_error) = (Vec::new(), DeferredDatabaseError::default());
        for (name, role) in snapshot.policy.roles() {
            let is_held = database_error.defer(evaluator.holds_on(role, snapshot.resolve(&self.subject), object))?;
            roles.extend(is_held.then(|| HeldRole { role: name.clone(), precedence: role.precedence }));
        }
        roles.sort_by_key(|held| held.precedence);
        database_error.into_result().map(|()| roles)
    }

    /// Whether restrictions take away all that the action gives on the object. For an action that gives nothing there,
    /// whether everything is forbidden there.
    fn is_barred(&self, snapshot: Snapshot<'_>, action: &Action) -> Result<bool, Error> {
        let (context, object) = (self.context.clone().unwrap_or_default(), snapshot.resolve(&self.object));
        if snapshot.policy.prohibitions().is_empty() && !action.grants.iter().any(Grant::tests_roles) {
            return Ok(false);
        }
        let mut check = Check::between(snapshot, snapshot.resolve(&self.subject), object, &context);
        check.with_rows(|check| self.is_barred_in_place(check, action))
    }

    fn is_barred_in_place(&self, check: &Check<'_>, action: &Action) -> Result<bool, Error> {
        let Check { snapshot, subject, resource: object, context, .. } = *check;
        let (mut check, mut given) = (Check::between(snapshot, subject, object, context), Vec::new());
        for grant in action.grants.iter().filter(|grant| grant.kind.as_str() == self.object.kind()) {
            let (leg, nodes) = ((grant.path.segments(), Moment::Present), NodeSet::from_iter(object.node));
            if grant.is_on_itself(&self.object)
                || snapshot.evaluator(context).walker.path_connects(&[leg], nodes.clone(), nodes)?
            {
                given.extend(grant.operations.iter().map(|operation| (Some(grant), operation)));
            }
        }
        if given.is_empty() {
            given.extend(snapshot.policy.operations(self.object.kind()).iter().map(|operation| (None, operation)));
        }
        let mut database_error = DeferredDatabaseError::default();
        for (grant, operation) in &given {
            check.operation = operation.as_str();
            if database_error.defer(grant.map_or(Ok(true), |grant| check.passes_role_tests(grant)))?
                && database_error.defer(check.prohibition().map(|rule| rule.is_none()))?
            {
                return Ok(false);
            }
        }
        database_error.into_result().map(|()| !given.is_empty())
    }

    /// An action is open to someone who may see one of its views, if it has any, could hold its ticket, and is not barred.
    fn entry(
        &self,
        snapshot: Snapshot<'_>,
        name: &ActionName,
        action: &Action,
        roles: &[HeldRole],
    ) -> Result<Option<MenuEntry>, Error> {
        let seen_as = |(name, view): (&Label, &hallpass_metadata::ActionView)| {
            Some((roles.iter().find(|held| view.roles.contains(&held.role))?, name.clone()))
        };
        let mut views: Vec<_> = action.views.iter().filter_map(seen_as).collect();
        views.sort_by_key(|(held, _)| held.precedence);
        let ticket = self.ticket(name, snapshot.now)?;
        let mut database_error = DeferredDatabaseError::default();
        let could_hold = database_error.defer(
            snapshot
                .holder_requirements(&ticket)
                .and_then(|requirements| requirements.admit(&self.subject, None))
                .map(|_| true),
        ) == Ok(true);
        database_error.into_result()?;
        let (role, view) = views.first().map(|(held, view)| (held.role.clone(), view.clone())).unzip();
        let is_open = could_hold && (action.views.is_empty() || view.is_some()) && !self.is_barred(snapshot, action)?;
        Ok(is_open.then(|| MenuEntry {
            action: name.clone(),
            view,
            role,
            views: views.into_iter().map(|(_, view)| view).collect(),
        }))
    }
}
