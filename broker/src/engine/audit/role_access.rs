//! Which roles gave access to an object during some time, found by replaying the changes of the rules.
//!
//! Who is linked to the object is walked again only when a fact of the last walk changes. A subject is judged again only
//! when their link or their attributes change.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use hallpass_dependency_map::{Fact, NodeSet};
use hallpass_metadata::{ExpandedRule, Expression, Grant, Input, JsonMap, ObjectRef, RoleName};
use jiff::Timestamp;

use super::past_rules::{POLICY_UNKNOWN, PastRules};
use crate::engine::access::roles::{Target, present_legs};
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::engine::warnings::attributes::reads_supplied_attribute;
use crate::model::{Actor, Error, ErrorKind, PastRoleAccess, RuleEvent, Tuple};

const MAX_SPANS: usize = 200_000;
/// Subjects that are linked or judged, over the whole replay.
const MAX_WORK: usize = 50_000_000;
const BY_REQUEST: &str = "it depended on the context, the properties or the time of each request";

/// Whom one rule links to the object for one grant.
enum Link {
    /// Those that it surely does, and those that it does for some requests.
    Subjects([NodeSet; 2]),
    /// The rule is only a condition.
    Anyone,
    Unknown(String),
}

/// What each role gives, and why that is not certain.
type Access = BTreeMap<Option<RoleName>, (BTreeSet<Tuple>, Option<String>)>;

pub(crate) struct RoleTimeline {
    rules: PastRules,
    object: ObjectRef,
    time: Timestamp,
    /// Of what begins at `time`: the actor and the event, and the reason.
    cause: (Option<(Actor, u64)>, &'static str),
    /// In the order of [`role_rules`].
    links: Vec<Link>,
    link_facts: HashSet<Fact>,
    /// When a relation on the links' paths next begins or ends.
    stable_until: Timestamp,
    must_link: bool,
    must_judge_all: bool,
    changed: HashSet<ObjectRef>,
    running: HashMap<Option<ObjectRef>, Vec<PastRoleAccess>>,
    finished: Vec<PastRoleAccess>,
    work: usize,
}

fn role_rules<'a>(snapshot: Snapshot<'a>, object: &ObjectRef) -> Vec<(&'a RoleName, &'a ExpandedRule, &'a Grant)> {
    let grants = snapshot.policy.role_grants(object.kind());
    grants.flat_map(|(name, role, grant)| role.expanded_rules().iter().map(move |rule| (name, rule, grant))).collect()
}

fn conditions(rule: &ExpandedRule) -> impl Iterator<Item = &Expression> {
    rule.parts().filter_map(|part| part.when.as_ref())
}

/// A span in which nothing is known of any role.
pub(crate) fn unknown_span(from: Timestamp, until: Timestamp, cause: &str) -> PastRoleAccess {
    let (unknown, reason) = (Some(cause.to_owned()), "not known".to_owned());
    PastRoleAccess {
        role: None,
        subject: None,
        from,
        until,
        tuples: Vec::new(),
        unknown,
        actor: None,
        reason,
        event: None,
    }
}

impl RoleTimeline {
    /// `rules` are those of `start`.
    pub(crate) fn new(rules: PastRules, object: ObjectRef, start: Timestamp) -> Self {
        let (links, link_facts, changed, running, finished) = Default::default();
        Self {
            rules,
            object,
            time: start,
            cause: (None, "it was so at the start of the time asked about"),
            links,
            link_facts,
            stable_until: Timestamp::MAX,
            must_link: true,
            must_judge_all: true,
            changed,
            running,
            finished,
            work: 0,
        }
    }

    /// Events must come oldest first. Those of one moment are judged together, as readers saw them.
    pub(crate) fn apply(&mut self, event: &RuleEvent) -> Result<(), Error> {
        self.advance(event.effective_time())?;
        let mut touched = Vec::new();
        self.rules.apply(event, &mut touched)?;
        self.must_judge_all |= event.policy.is_some();
        self.must_link |= event.policy.is_some() || touched.iter().any(|fact| self.link_facts.contains(fact));
        self.changed.extend(event.objects().map(|(name, _)| name).chain(&event.graph.removed_objects).cloned());
        let reason = if event.policy.is_some() { "the policy was replaced" } else { "the graph was written" };
        self.cause = (Some((event.actor.clone(), event.number)), reason);
        Ok(())
    }

    pub(crate) fn finish(mut self, end: Timestamp) -> Result<Vec<PastRoleAccess>, Error> {
        self.advance(end)?;
        let running = self.running.into_values().flatten().map(|span| PastRoleAccess { until: end, ..span });
        Ok(self.finished.into_iter().chain(running).filter(|span| span.from < span.until).collect())
    }

    fn advance(&mut self, to: Timestamp) -> Result<(), Error> {
        while self.time < to {
            self.settle()?;
            (self.time, self.cause) = (self.stable_until.min(to), (None, "a relation began or ended"));
            self.must_link = self.stable_until <= to;
        }
        Ok(())
    }

    fn settle(&mut self) -> Result<(), Error> {
        let mut subjects = std::mem::take(&mut self.changed);
        if std::mem::take(&mut self.must_link) {
            let before = std::mem::take(&mut self.links);
            self.link()?;
            self.add_relinked(&before, &mut subjects);
            self.record(None, self.access_of_nobody_known());
        }
        self.work += subjects.len();
        for subject in subjects {
            self.record(Some(subject.clone()), self.access_of(&subject));
        }
        if self.work > MAX_WORK || self.finished.len() + self.running.len() > MAX_SPANS {
            return Err(
                ErrorKind::LimitExceeded.because("roles changed too much in this time; ask about a shorter one")
            );
        }
        Ok(())
    }

    fn link(&mut self) -> Result<(), Error> {
        (self.link_facts, self.stable_until) = (HashSet::default(), Timestamp::MAX);
        let (Some(snapshot), context) = (self.rules.snapshot(self.time), JsonMap::new()) else { return Ok(()) };
        let resource = snapshot.resolve(&self.object);
        for (_, rule, grant) in role_rules(snapshot, &self.object) {
            let mut evaluator = snapshot.evaluator(&context).keeping_facts();
            evaluator.walker.find(&self.object);
            let mut link = evaluator.link(rule, grant, resource)?;
            let trace = evaluator.walker.trace();
            if let Link::Subjects([sure, possible]) = &mut link
                && (trace.read_context || trace.read_clock)
            {
                let mut lenient = snapshot.evaluator(&context).keeping_facts().lenient();
                *possible = lenient.linked_in_any_context(rule, grant, resource)?;
                possible.extend(sure.iter());
                *sure = if trace.read_clock { NodeSet::default() } else { std::mem::take(sure) };
                self.link_facts.extend(&lenient.walker.trace().facts);
            }
            if let Some(cause) = rule.base.query.as_ref().and_then(|_| self.rules.gap_among(&trace.facts, true)) {
                link = Link::Unknown(cause);
            }
            self.link_facts.extend(&trace.facts);
            self.stable_until = self.stable_until.min(trace.stable.end);
            self.work += trace.facts.len();
            self.links.push(link);
        }
        Ok(())
    }

    /// Adds the subjects for whom the links differ from those `before`.
    fn add_relinked(&mut self, before: &[Link], subjects: &mut HashSet<ObjectRef>) {
        let (view, is_new) = (self.rules.graph.view(), std::mem::take(&mut self.must_judge_all));
        let (nobody, mut has_anyone_changed) = ([NodeSet::default(), NodeSet::default()], false);
        for (index, link) in self.links.iter().enumerate() {
            let earlier = before.get(index).filter(|_| !is_new);
            let [old, new] =
                [earlier, Some(link)].map(|it| if let Some(Link::Subjects(sets)) = it { sets } else { &nobody });
            for (one, other) in old.iter().zip(new).chain(new.iter().zip(old)) {
                self.work += one.len();
                subjects.extend(one.iter().filter(|it| !other.contains(*it)).filter_map(|it| view.name(it)).cloned());
            }
            has_anyone_changed |= matches!(earlier, Some(Link::Anyone)) != matches!(link, Link::Anyone);
        }
        if is_new || has_anyone_changed {
            subjects.extend(self.running.keys().flatten().cloned());
        }
        if has_anyone_changed {
            subjects.extend(view.objects().map(|(name, _)| name.clone()));
        }
    }

    /// Adds the grant's tuples on the object, each with all that a request had to meet.
    fn give(&self, snapshot: Snapshot<'_>, tuples: &mut BTreeSet<Tuple>, grant: &Grant, open: &[&Expression]) {
        for tuple in Tuple::all_of(grant, Some(&self.object)) {
            let rules = snapshot.policy.prohibitions_of(self.object.kind(), tuple.operation.as_str());
            let rules = Vec::from_iter(rules.map(|rule| &rule.name));
            let tuple = Tuple { object: Some(self.object.clone()), kind: None, below: None, ..tuple };
            tuples.insert(tuple.provided(open).unless_forbidden_by(&rules));
        }
    }

    /// The roles whose holders are not known, and those that everyone held.
    fn access_of_nobody_known(&self) -> Access {
        let unknown = |cause: &str| Access::from([(None, (BTreeSet::new(), Some(cause.to_owned())))]);
        let Some(snapshot) = self.rules.snapshot(self.time) else { return unknown(POLICY_UNKNOWN) };
        let mut access = match snapshot.policy.has_object_view(self.object.kind()) {
            true => unknown("where its row was is not known, so roles that were held above it are missing"),
            false => Access::new(),
        };
        for ((role, rule, grant), link) in role_rules(snapshot, &self.object).into_iter().zip(&self.links) {
            let (cause, open) = match link {
                Link::Unknown(cause) => (Some(cause.clone()), Vec::new()),
                Link::Anyone if !conditions(rule).any(|it| it.reads("subject")) => (None, conditions(rule).collect()),
                _ => continue,
            };
            let (tuples, unknown) = access.entry(Some(role.clone())).or_default();
            self.give(snapshot, tuples, grant, &open);
            *unknown = unknown.take().or(cause);
        }
        access
    }

    fn access_of(&self, name: &ObjectRef) -> Access {
        let mut access = Access::new();
        let Some(snapshot) = self.rules.snapshot(self.time) else { return access };
        let subject = snapshot.resolve(name);
        let Some(node) = subject.node.filter(|_| snapshot.is_active(subject)) else { return access };
        let gap = self.rules.gap_in(name);
        // A condition fails for a document as it does without a request, and documents must not be listed for that.
        let is_likely_subject = name.kind() == "user" || snapshot.policy.operations(name.kind()).is_empty();
        for ((role, rule, grant), link) in role_rules(snapshot, &self.object).into_iter().zip(&self.links) {
            let (is_sure, may_be_open) = match link {
                Link::Subjects([sure, possible]) if sure.contains(node) || possible.contains(node) => {
                    (sure.contains(node), true)
                }
                Link::Anyone if conditions(rule).any(|it| it.reads("subject")) => (true, is_likely_subject),
                _ => continue,
            };
            let mut open = Vec::new();
            let holds = conditions(rule).all(|condition| {
                let is_known = |variable: &str| variable == "subject" && gap.is_none();
                let result = condition.test(|it| is_known(it).then(|| Input::from(snapshot.describe(subject))));
                let is_supplied = || reads_supplied_attribute(&self.rules.graph, condition);
                let is_open =
                    result.is_err() && may_be_open && (gap.is_some() || reads_request(condition) || is_supplied());
                open.extend(is_open.then_some(condition));
                is_open || result == Ok(true)
            });
            if holds {
                let is_new = !access.contains_key(&Some(role.clone()));
                let (tuples, unknown) = access.entry(Some(role.clone())).or_default();
                self.give(snapshot, tuples, grant, &open);
                let cause = gap.clone().or_else(|| (!is_sure || !open.is_empty()).then(|| BY_REQUEST.to_owned()));
                *unknown = cause.filter(|_| is_new || unknown.is_some());
            }
        }
        access
    }

    /// Ends the subject's spans that no longer hold, and begins those that are new.
    fn record(&mut self, subject: Option<ObjectRef>, mut access: Access) {
        let mut running = Vec::new();
        for span in self.running.remove(&subject).unwrap_or_default() {
            let is_same =
                |(tuples, unknown): &(BTreeSet<_>, _)| tuples.iter().eq(&span.tuples) && *unknown == span.unknown;
            if access.get(&span.role).is_some_and(is_same) {
                access.remove(&span.role);
                running.push(span);
            } else {
                self.finished.push(PastRoleAccess { until: self.time, ..span });
            }
        }
        let (actor, event) = self.cause.0.clone().unzip();
        running.extend(access.into_iter().map(|(role, (tuples, unknown))| PastRoleAccess {
            role,
            subject: subject.clone(),
            from: self.time,
            until: self.time,
            tuples: tuples.into_iter().collect(),
            unknown,
            actor: actor.clone(),
            reason: self.cause.1.into(),
            event,
        }));
        self.running.extend((!running.is_empty()).then_some((subject, running)));
    }
}

fn reads_request(condition: &Expression) -> bool {
    condition.reads("context") || condition.reads("now")
}

impl Evaluator<'_> {
    fn link(&mut self, rule: &ExpandedRule, grant: &Grant, resource: ResolvedEntity<'_>) -> Result<Link, Error> {
        if rule.base.sql.is_some() {
            return Ok(Link::Unknown("its holders come from a SQL view, of which the trail has no record".into()));
        }
        let target = Target::of_grant(grant, resource, || self.ancestors(resource))?;
        if rule.base.path.is_none()
            && rule.base.query.is_none()
            && let Some(legs) = self.legs(rule, target.segments)
            && self.is_reachable(rule, &legs, &target)?
        {
            return Ok(Link::Anyone);
        }
        Ok(Link::Subjects([self.linked_subjects(rule, &target, &[])?, NodeSet::default()]))
    }

    /// For a lenient walker.
    fn linked_in_any_context(
        &mut self,
        rule: &ExpandedRule,
        grant: &Grant,
        resource: ResolvedEntity<'_>,
    ) -> Result<NodeSet, Error> {
        let target = Target::of_grant(grant, resource, || self.ancestors(resource))?;
        match rule.base.path {
            Some(_) => Ok(self.origins(&present_legs(rule, target.segments), &target.nodes)?),
            None => self.linked_subjects(rule, &target, &["user"]),
        }
    }
}
