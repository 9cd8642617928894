//! What people set for themselves: when they are away, and who stands in.

use hallpass_dependency_map::{GraphWrite, ObjectWrite, Relation, absences};
use hallpass_metadata::{Direction, JsonMap, ObjectRef, RelationName, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::access::Scene;
use crate::audit::Actor;
use crate::barrier::Fresh;
use crate::catalog::stage_graph;
use crate::error::{Error, ErrorKind};
use crate::writer::{Sharing, Transaction};

const MAX_ENTRIES: usize = 100;

/// A time away. One of its ends may be open.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Absence {
    /// Inclusive.
    #[schemars(with = "Option<TimeSchema>")]
    pub from: Option<Timestamp>,
    /// Exclusive.
    #[schemars(with = "Option<TimeSchema>")]
    pub until: Option<Timestamp>,
}

impl Absence {
    fn is_sound(&self) -> bool {
        self.from.or(self.until).is_some() && self.from.zip(self.until).is_none_or(|(from, until)| from < until)
    }
}

/// Someone who stands in for a person.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct OwnDeputy {
    /// The deputy.
    pub subject: ObjectRef,
    /// Inclusive.
    #[schemars(with = "Option<TimeSchema>")]
    pub valid_from: Option<Timestamp>,
    /// Exclusive.
    #[schemars(with = "Option<TimeSchema>")]
    pub valid_until: Option<Timestamp>,
}

/// A person's own settings. In a change, what is left out stays as it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Presence {
    /// False means away until further notice.
    pub available: Option<bool>,
    /// Planned absences.
    pub absent: Option<Vec<Absence>>,
    /// Personal deputies. Positions and those with a condition are the administrator's, and neither shown nor changed.
    pub deputies: Option<Vec<OwnDeputy>>,
}

static DEPUTY: RelationName = RelationName::DEPUTY;

fn stored(scene: Scene<'_>, person: &ObjectRef) -> Result<(JsonMap, Vec<Relation>), Error> {
    let party = scene.party(person);
    let node = party
        .node
        .filter(|_| scene.is_active(party))
        .ok_or_else(|| ErrorKind::NotAllowed.because(format!("`{person}` is unknown or not active")))?;
    let attributes = scene.view.attributes(node).map(|attributes| attributes.to_map()).unwrap_or_default();
    Ok((attributes, scene.view.relations(node, &DEPUTY, Direction::Forward).collect()))
}

impl Presence {
    fn as_write(&self, scene: Scene<'_>, person: &ObjectRef) -> Result<GraphWrite, Error> {
        let (rules, (mut attributes, relations)) = (scene.policy.self_service(), stored(scene, person)?);
        let sets_absence = self.available.is_some() || self.absent.is_some();
        if (sets_absence && !rules.absence) || (self.deputies.is_some() && !rules.deputies) {
            return Err(ErrorKind::NotAllowed.because("the policy's `self_service` does not allow this"));
        }
        let (absences, deputies) =
            (self.absent.as_deref().unwrap_or_default(), self.deputies.as_deref().unwrap_or_default());
        if absences.len().max(deputies.len()) > MAX_ENTRIES || !absences.iter().all(Absence::is_sound) {
            return Err(ErrorKind::InvalidRequest.because(format!(
                "there may be {MAX_ENTRIES} of each, and an absence has a `from`, a later `until`, or both"
            )));
        }
        let mut write = GraphWrite::default();
        attributes.extend(self.available.map(|available| ("available".to_owned(), available.into())));
        attributes.extend(self.absent.as_ref().map(|absent| ("absent".to_owned(), json!(absent))));
        write.objects.push(ObjectWrite::new(person.clone(), attributes));
        for deputy in deputies {
            if !is_own_choice(person, &deputy.subject, &relations) || !may_choose(scene, person, &deputy.subject)? {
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

fn may_choose(scene: Scene<'_>, person: &ObjectRef, deputy: &ObjectRef) -> Result<bool, Error> {
    let (party, context) = (scene.party(deputy), JsonMap::new());
    let Some(node) = party.node.filter(|_| deputy != person && scene.is_active(party)) else {
        return Ok(false);
    };
    let Some(query) = &scene.policy.self_service().deputies_among else { return Ok(true) };
    let mut walker = scene.inquire(&context).walker;
    Ok(scene.asking(&mut walker, query, Some(person))?.describes(&mut walker, node)?)
}

impl Fresh {
    /// A person's own settings.
    pub async fn presence(&self, person: &ObjectRef) -> Result<Presence, Error> {
        let (attributes, relations) = self.ask(|_, scene| stored(scene, person)).await?;
        let own = relations.iter().filter(|relation| is_own_choice(person, &relation.to, &relations));
        Ok(Presence {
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

    /// Changes them, as far as the policy lets people do that themselves.
    pub async fn set_presence(&self, person: &ObjectRef, change: Presence) -> Result<Presence, Error> {
        let own = person.clone();
        let write = move |transaction: &mut Transaction<'_>| {
            stage_graph(transaction, &change.as_write(transaction.scene(), &own)?)
        };
        self.shared.writer.submit(&Actor::new("login", person), Sharing::Alone, write).await?;
        self.presence(person).await
    }
}
