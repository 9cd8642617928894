//! Random policies, graphs, ticket histories and questions, over few enough names that they keep meeting.

use fastrand::Rng;
use serde_json::{Value, json};

use super::access::Question;
use super::condition::Condition;
use super::graph::{Relation, Write, kind_of};
use super::policy::{
    Action, Grant, Guard, HeldBy, Name, OPERATIONS, Policy, Prohibition, RELATIONS, RESOURCE_TYPES, ROLES, Role, Step,
    without_nulls,
};
use super::tickets::{Command, Statement};
use super::world::{Change, World};

pub(crate) const USERS: [Name; 3] = ["user:ann", "user:Ann", "user:bo"];
/// Parents mostly come before their children.
pub(crate) const RESOURCES: [Name; 10] =
    ["unit:1", "unit:2", "deal:1", "unit:3", "item:1", "deal:2", "unit:4", "item:2", "deal:3", "item:3"];
pub(crate) const TICKETS: [Name; 4] = ["t1", "t2", "t3", "t4"];
pub(crate) const PROHIBITIONS: [Name; 3] = ["first", "second", "third"];
const REPEATS: [Name; 6] = ["", "", "", "+", "*", "?"];
const ACTIONS: [(Name, Name); 3] = [("audit", "unit"), ("sell", "deal"), ("review", "deal")];

pub(crate) struct Generator(Rng);

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Rng::with_seed(seed))
    }

    pub(crate) fn pick<T: Clone>(&mut self, from: &[T]) -> T {
        from[self.0.u32(..from.len() as u32) as usize].clone()
    }

    pub(crate) fn chance(&mut self, percent: u8) -> bool {
        self.0.u8(..100) < percent
    }

    fn maybe<T: Clone>(&mut self, percent: u8, from: &[T]) -> Option<T> {
        self.chance(percent).then(|| self.pick(from))
    }

    fn several<T>(&mut self, least: u8, most: u8, mut one: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.0.u8(least..=most)).map(|_| one(self)).collect()
    }

    fn follow(&mut self, relations: &[Name], backwards: u8) -> Step {
        let repeat = self.pick(&REPEATS);
        Step::Follow { relation: self.pick(relations), backwards: self.chance(backwards), repeat }
    }

    fn step(&mut self) -> Step {
        match self.0.u8(..10) {
            0 => Step::Same,
            8 | 9 => {
                let first = |it: &mut Self| it.follow(&["link", "parent"], 50);
                let mut alternatives =
                    self.several(1, 2, |it| [vec![first(it)], it.several(0, 1, Self::step)].concat());
                alternatives.extend(self.chance(30).then(|| vec![self.step()]));
                Step::Group { alternatives, repeat: self.pick(&REPEATS) }
            }
            1 | 2 => Step::Up(self.pick(&RESOURCE_TYPES)),
            3 => Step::Down(self.pick(&RESOURCE_TYPES)),
            _ => self.follow(&["link", "parent"], 50),
        }
    }

    /// `tests` is the chance of `also`, and of `unless`.
    fn grant(&mut self, conditions: &[Condition], tests: u8) -> Grant {
        let mut path = self.several(0, 2, Self::step);
        path.extend(self.maybe(35, &[Step::Below]));
        let kind = match path.last() {
            Some(Step::Up(kind) | Step::Down(kind)) => kind,
            _ => self.pick(&RESOURCE_TYPES),
        };
        path.extend(path.is_empty().then_some(Step::Same));
        let also = Vec::from_iter(self.maybe(tests, &ROLES));
        let unless = ROLES.into_iter().filter(|it| !also.contains(it) && self.chance(tests / 2)).collect();
        let guard = Guard { when: self.maybe(25, conditions), also, unless, ..Guard::default() };
        Grant { kind, operation: self.pick(&OPERATIONS), path, guard }
    }

    fn prohibition(&mut self) -> Prohibition {
        let roles = self.chance(70).then(|| self.several(1, 2, |it| it.pick(&ROLES)));
        Prohibition {
            kind: self.maybe(70, &RESOURCE_TYPES),
            operation: self.maybe(70, &OPERATIONS),
            when: self.maybe(if roles.is_some() { 30 } else { 100 }, Condition::ON_ROLE_GRANTS),
            except: self.maybe(40, &ROLES).filter(|role| roles.iter().all(|it| !it.contains(role))),
            roles,
        }
    }

    fn held_by(&mut self, earlier: &[Name]) -> HeldBy {
        if !earlier.is_empty() && self.chance(35) {
            let path = self.chance(70).then(|| vec![self.step()]);
            return HeldBy { role: Some(self.pick(earlier)), path, when: self.maybe(25, Condition::ON_HOLDERS) };
        }
        if self.chance(20) {
            return HeldBy { role: None, path: None, when: Some(self.pick(Condition::ON_HOLDERS)) };
        }
        let first = match self.several(1, 2, |it| vec![it.follow(&["member", "owner"], 0)]) {
            one if one.len() == 1 => one.concat(),
            alternatives => vec![Step::Group { alternatives, repeat: "" }],
        };
        let path = [first, self.several(0, 1, Self::step)].concat();
        HeldBy { role: None, path: Some(path), when: self.maybe(25, Condition::ON_HOLDERS) }
    }

    pub(crate) fn policy(&mut self) -> Policy {
        let mut policy = Policy::default();
        for kind in RESOURCE_TYPES {
            let pairs = [(kind, "edit", "use"), (kind, "use", "view"), (kind, "edit", "view")];
            policy.implies.extend(pairs.into_iter().filter(|_| self.chance(50)));
        }
        let tests = self.pick(&[0, 30, 30]);
        policy.kept_from_agents = (tests > 0).then_some("use");
        for name in PROHIBITIONS {
            policy.forbid.extend(self.chance(2 * tests).then(|| (name, self.prohibition())));
        }
        for (index, name) in ROLES.into_iter().enumerate() {
            let held_by = self.chance(60).then(|| self.several(1, 2, |it| it.held_by(&ROLES[..index])));
            let grants = self.several(1, 3, |it| it.grant(Condition::ON_ROLE_GRANTS, tests));
            policy.roles.insert(name, Role { held_by, grants });
        }
        let dropped = self.maybe(25, &ACTIONS);
        for (name, usual) in ACTIONS.into_iter().filter(|it| Some(*it) != dropped) {
            let action = Action {
                object: self.maybe(8, &RESOURCE_TYPES).unwrap_or(usual),
                grants: self.several(3, 6, |it| it.grant(Condition::ON_ACTION_GRANTS, tests)),
                assignee_roles: self.maybe(35, &[vec![ROLES[0]], ROLES.to_vec()]),
                allow_requester: self.chance(30),
            };
            policy.actions.insert(name, action);
        }
        policy
    }

    fn attributes(&mut self) -> Value {
        without_nulls(json!({"level": self.maybe(85, &[1, 2, 3]), "active": self.maybe(25, &[true, true, false])}))
    }

    fn context(&mut self) -> Value {
        without_nulls(json!({"urgent": self.maybe(70, &[true, false])}))
    }

    fn relation(&mut self, cycles: u8) -> Relation {
        let child = self.0.u8(1..RESOURCES.len() as u8).into();
        let (from, name, to) = match self.0.u8(..10) {
            0..4 if self.chance(cycles) => (self.pick(&RESOURCES), "parent", RESOURCES[child]),
            0..4 => (RESOURCES[child], "parent", self.pick(&RESOURCES[..child])),
            4..7 => (self.pick(&RESOURCES), RELATIONS[0], self.pick(&RESOURCES)),
            _ => (self.pick(&USERS), self.pick(&[RELATIONS[1], ROLES[0], ROLES[1], ROLES[2]]), self.pick(&RESOURCES)),
        };
        let periods = [
            (Some(2000), None),
            (Some(2000), Some(2010)),
            (None, Some(2010)),
            (Some(2200), None),
            (Some(2010), Some(2200)),
        ];
        let (valid_from, valid_until) = self.maybe(30, &periods).unwrap_or_default();
        Relation { from, name, to, valid_from, valid_until, when: self.maybe(15, Condition::ON_RELATIONS) }
    }

    pub(crate) fn first_graph(&mut self) -> Write {
        let objects = USERS.into_iter().chain(RESOURCES).map(|id| (id, self.attributes())).collect();
        Write { objects, relations: self.several(40, 55, |it| it.relation(0)), ..Write::default() }
    }

    fn write(&mut self, world: &World) -> Write {
        let everything = [&USERS[..], &USERS, &RESOURCES].concat();
        let mut write = Write { relations: self.several(0, 4, |it| it.relation(25)), ..Write::default() };
        write.removed_objects.extend(self.maybe(25, &everything));
        for id in everything {
            if self.chance(if world.graph.has(id) { 8 } else { 70 }) {
                write.objects.insert(id, self.attributes());
            }
        }
        if self.chance(30) {
            let (id, mut patch) = (self.pick(&[&USERS[..], &RESOURCES].concat()), self.attributes());
            patch[self.pick(&["level", "active", "other"])] = Value::Null;
            write.patch = Some((id, patch));
        }
        if self.chance(30) {
            let first = self.relation(0);
            let alike = self
                .several(0, 40, |it| it.relation(0))
                .into_iter()
                .filter(|it| (it.from, it.name) == (first.from, first.name));
            write.set =
                [first.clone()].into_iter().chain(self.chance(60).then(|| first.clone())).chain(alike).collect();
        }
        if !world.graph.relations.is_empty() {
            write.removed_relations = self.several(0, 2, |it| {
                let stored = it.pick(&world.graph.relations);
                Relation {
                    valid_from: stored.valid_from.filter(|_| it.chance(50)),
                    valid_until: None,
                    when: None,
                    ..stored
                }
            });
            let rewritten = self.maybe(30, &world.graph.relations);
            write
                .relations
                .extend(rewritten.map(|it| Relation { when: self.maybe(50, Condition::ON_RELATIONS), ..it }));
        }
        write
    }

    pub(crate) fn statement(&mut self, old: Option<&Statement>) -> Statement {
        let (action, kind) = self.pick(&ACTIONS);
        let fitting: Vec<_> = RESOURCES.into_iter().filter(|it| kind_of(it) == kind).collect();
        let new = Statement {
            action,
            object: self.maybe(95, &fitting).unwrap_or("item:1"),
            assignee: self.maybe(85, &USERS),
            requester: self.maybe(15, &USERS),
            context: self.context(),
        };
        match (old.filter(|old| !old.action.is_empty()).cloned(), self.0.u8(..8)) {
            (Some(old), 0) => old,
            (Some(old), 1) => Statement { assignee: new.assignee, ..old },
            (Some(old), 2) => Statement { context: new.context, requester: new.requester, ..old },
            (Some(old), 3) => Statement { assignee: old.assignee, ..new },
            _ => new,
        }
    }

    pub(crate) fn change(&mut self, world: &World) -> Change {
        let id = self.pick(&TICKETS);
        let ticket = world.tickets.get(id);
        let stated = ticket.map(|it| &it.stated);
        let by = stated.and_then(|it| it.assignee).filter(|_| self.chance(80)).unwrap_or_else(|| self.pick(&USERS));
        let command = match self.0.u8(..100) {
            0..6 => return Change::Policy(self.policy()),
            6..26 => return Change::Graph(self.write(world)),
            26..36 => Command::Close { state: self.pick(&["completed", "cancelled"]), by: self.maybe(40, &[by]) },
            _ if ticket.is_none() && self.chance(85) => Command::Put(self.statement(None)),
            36..44 => Command::Claim { by },
            44..53 => Command::Delegate { by, to: self.pick(&USERS) },
            53..60 => Command::Renew { too_long: self.chance(20) },
            60..66 => Command::Reopen,
            _ => Command::Put(self.statement(stated)),
        };
        let last = ticket.and_then(|it| it.sequence).unwrap_or(1);
        Change::Ticket {
            id,
            command,
            sequence: self.maybe(50, &[last.saturating_sub(1), last, last + 1, last + 1, last + 2, last + 3]),
        }
    }

    pub(crate) fn question(&mut self) -> Question {
        Question {
            subject: self.pick(&USERS),
            operation: self.pick(&OPERATIONS),
            resource: self.maybe(15, &["item:new", "deal:new"]).unwrap_or_else(|| self.pick(&RESOURCES)),
            parent: self.maybe(60, &RESOURCES),
            level: self.maybe(15, &[1, 3]),
            context: self.context(),
        }
    }
}
