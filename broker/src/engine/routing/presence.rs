//! What people set for themselves: when they are away, and who stands in.

use hallpass_dependency_map::{GraphWrite, ObjectWrite, Relation, absences, set_own_absences, set_own_availability};
use hallpass_metadata::{Direction, JsonMap, ObjectRef, RelationName, is_valid_absence};

use crate::engine::snapshot::Snapshot;
use crate::model::{Absence, Error, ErrorKind, OwnDeputy, Presence};

const MAX_ENTRIES: usize = 100;

static DEPUTY: RelationName = RelationName::DEPUTY;

fn stored(snapshot: Snapshot<'_>, person: &ObjectRef) -> Result<(JsonMap, Vec<Relation>), Error> {
    let node = snapshot.check_active(person)?;
    let attributes = snapshot.view.attributes(node).map(|attributes| attributes.to_map()).unwrap_or_default();
    Ok((attributes, snapshot.view.relations(node, &DEPUTY, Direction::Forward).collect()))
}

impl Presence {
    pub(crate) fn of(snapshot: Snapshot<'_>, person: &ObjectRef) -> Result<Self, Error> {
        let (attributes, relations) = stored(snapshot, person)?;
        let own = relations.iter().filter(|relation| is_own_choice(person, &relation.to, &relations));
        Ok(Self {
            available: Some(!hallpass_dependency_map::Attributes::is_off(attributes.get("available"))),
            absent: Some(absences(&attributes).map(|(from, until)| Absence { from, until }).collect()),
            deputies: Some(
                own.map(|one| OwnDeputy {
                    subject: one.to.clone(),
                    valid_from: one.valid_from,
                    valid_until: one.valid_until,
                })
                .collect(),
            ),
        })
    }

    pub(crate) fn as_write(&self, snapshot: Snapshot<'_>, person: &ObjectRef) -> Result<GraphWrite, Error> {
        let (rules, (mut attributes, relations)) = (snapshot.policy.self_service(), stored(snapshot, person)?);
        let sets_absence = self.available.is_some() || self.absent.is_some();
        if (sets_absence && !rules.absence) || (self.deputies.is_some() && !rules.deputies) {
            return Err(ErrorKind::NotAllowed.because("the policy's `self_service` does not allow this"));
        }
        let (absences, deputies) =
            (self.absent.as_deref().unwrap_or_default(), self.deputies.as_deref().unwrap_or_default());
        if absences.len().max(deputies.len()) > MAX_ENTRIES
            || !absences.iter().all(|it| is_valid_absence(it.from, it.until))
        {
            return Err(ErrorKind::InvalidRequest.because(format!(
                "there may be {MAX_ENTRIES} of each, and an absence has a `from`, a later `until`, or both"
            )));
        }
        let mut write = GraphWrite::default();
        self.available.into_iter().for_each(|available| set_own_availability(&mut attributes, available));
        if self.absent.is_some() {
            set_own_absences(&mut attributes, absences.iter().map(|it| (it.from, it.until)));
        }
        write.objects.push(ObjectWrite::new(person.clone(), attributes));
        for deputy in deputies {
            if !is_own_choice(person, &deputy.subject, &relations) || !may_choose(snapshot, person, &deputy.subject)? {
                return Err(ErrorKind::NotEligible.because(format!("`{}` cannot be chosen as deputy", deputy.subject)));
            }
            let mut relation = Relation::new(person.clone(), DEPUTY.clone(), deputy.subject.clone());
            (relation.valid_from, relation.valid_until) = (deputy.valid_from, deputy.valid_until);
            write.relations.push(relation);
        }
        let replaced = relations
            .iter()
            .filter(|relation| self.deputies.is_some() && is_own_choice(person, &relation.to, &relations));
        write.remove.relations.extend(replaced.cloned().map(Into::into));
        Ok(write)
    }
}

/// Whether it is up to the person, and not to an administrator, that `deputy` stands in for them.
fn is_own_choice(person: &ObjectRef, deputy: &ObjectRef, relations: &[Relation]) -> bool {
    deputy.kind() == person.kind() && relations.iter().all(|relation| relation.to != *deputy || relation.when.is_none())
}

fn may_choose(snapshot: Snapshot<'_>, person: &ObjectRef, deputy: &ObjectRef) -> Result<bool, Error> {
    let (entity, context) = (snapshot.resolve(deputy), JsonMap::new());
    let Some(node) = entity.node.filter(|_| deputy != person && snapshot.is_active(entity)) else {
        return Ok(false);
    };
    let Some(query) = &snapshot.policy.self_service().deputies_among else { return Ok(true) };
    let mut walker = snapshot.evaluator(&context).walker;
    Ok(snapshot.asking(&mut walker, query, Some(person))?.describes(&mut walker, node)?)
}
