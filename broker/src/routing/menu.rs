//! What an app may show a user about an object, and where it may let them go next.

use hallpass_metadata::{Action, ActionName, JsonMap, Label, ObjectRef, RoleName, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::access::{Goal, Scene, check_limits};
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};
use crate::role_views::Doubt;
use crate::ticket::Ticket;

/// A user, an object, and optionally where the user is and wants to go.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MenuRequest {
    /// The user.
    pub subject: ObjectRef,
    /// The object.
    pub object: ObjectRef,
    /// The action that they are on. Without it, all actions on the object's type are offered.
    pub action: Option<ActionName>,
    /// An action that they want to go to.
    pub to: Option<ActionName>,
    /// What conditions see.
    pub context: Option<JsonMap>,
    /// Answer for this time instead of now.
    #[schemars(with = "Option<TimeSchema>")]
    pub at: Option<Timestamp>,
}

/// A role that is held on the object.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct HeldRole {
    /// Its name.
    pub role: RoleName,
    /// Lower comes first.
    pub precedence: i64,
}

/// An action that is open to the user.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct MenuEntry {
    /// The action.
    pub action: ActionName,
    /// The view to show: that of the role with the lowest precedence. Null if the action has none.
    pub view: Option<Label>,
    /// That role.
    pub role: Option<RoleName>,
    /// All views that they may see, best first.
    pub views: Vec<Label>,
}

/// The answer to a [`MenuRequest`].
#[derive(Clone, Debug, Default, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Menu {
    /// Their roles on the object, by precedence.
    pub roles: Vec<HeldRole>,
    /// The action that they are on, or null if it is not open to them.
    pub current: Option<MenuEntry>,
    /// Where they may go.
    pub next: Vec<MenuEntry>,
    /// Whether they may go to `to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed: Option<bool>,
}

impl Fresh {
    /// Roles, views and next steps.
    pub async fn menu(&self, request: MenuRequest) -> Result<Menu, Error> {
        request.context.iter().try_for_each(|context| check_limits(context, "the context"))?;
        self.study(move |_, scene| request.answer(scene.at(request.at))).await
    }
}

impl MenuRequest {
    fn ticket(&self, action: &ActionName, now: Timestamp) -> Result<Ticket, Error> {
        let (action, object, context) =
            (Some(action.clone()), Some(self.object.clone()), self.context.clone().unwrap_or_default());
        Ok(Ticket { action, object, context, ..Ticket::new("(menu)".parse()?, now) })
    }

    fn answer(&self, scene: Scene<'_>) -> Result<Menu, Error> {
        let action_of = |name: &ActionName| scene.action_of(&self.ticket(name, scene.now)?);
        scene.policy.check_type(self.object.kind()).map_err(|unknown| ErrorKind::UnknownType.because(unknown))?;
        let (current, _) =
            (self.action.as_ref().map(action_of).transpose()?, self.to.as_ref().map(action_of).transpose()?);
        let mut menu = Menu::default();
        if scene.is_active(scene.party(&self.subject)) {
            menu.roles = self.roles(scene)?;
            menu.current = self
                .action
                .as_ref()
                .zip(current)
                .map_or(Ok(None), |(name, action)| self.entry(scene, name, action, &menu.roles))?;
            let is_offered = |name| current.is_none_or(|current| menu.current.is_some() && current.next.contains(name));
            for (name, action) in scene
                .policy
                .actions()
                .filter(|(name, action)| action.object.as_str() == self.object.kind() && is_offered(*name))
            {
                menu.next.extend(self.entry(scene, name, action, &menu.roles)?);
            }
        }
        menu.allowed = self.to.as_ref().map(|to| menu.next.iter().any(|entry| entry.action == *to));
        Ok(menu)
    }

    fn roles(&self, scene: Scene<'_>) -> Result<Vec<HeldRole>, Error> {
        let context = self.context.clone().unwrap_or_default();
        let (mut inquiry, goal) = (scene.inquire(&context), Goal::object(scene.party(&self.object)));
        let (mut roles, mut doubt) = (Vec::new(), Doubt::default());
        for (name, role) in scene.policy.roles() {
            let is_held = doubt.or_no(inquiry.holds(role, scene.party(&self.subject), &goal))?;
            roles.extend(is_held.then(|| HeldRole { role: name.clone(), precedence: role.precedence }));
        }
        roles.sort_by_key(|held| held.precedence);
        doubt.settle().map(|()| roles)
    }

    /// An action is open to someone who may see one of its views, if it has any, and could hold its ticket.
    fn entry(
        &self,
        scene: Scene<'_>,
        name: &ActionName,
        action: &Action,
        roles: &[HeldRole],
    ) -> Result<Option<MenuEntry>, Error> {
        let seen_as = |(name, view): (&Label, &hallpass_metadata::ActionView)| {
            Some((roles.iter().find(|held| view.roles.contains(&held.role))?, name.clone()))
        };
        let mut views: Vec<_> = action.views.iter().filter_map(seen_as).collect();
        views.sort_by_key(|(held, _)| held.precedence);
        let ticket = self.ticket(name, scene.now)?;
        let mut doubt = Doubt::default();
        let could_hold = doubt
            .or_no(scene.vacancy(&ticket).and_then(|vacancy| vacancy.admit(&self.subject, None)).map(|_| true))
            == Ok(true);
        doubt.settle()?;
        let (role, view) = views.first().map(|(held, view)| (held.role.clone(), view.clone())).unzip();
        let is_open = could_hold && (action.views.is_empty() || view.is_some());
        Ok(is_open.then(|| MenuEntry {
            action: name.clone(),
            view,
            role,
            views: views.into_iter().map(|(_, view)| view).collect(),
        }))
    }
}
