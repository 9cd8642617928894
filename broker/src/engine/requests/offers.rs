//! The requests that would allow what was refused.

use hallpass_dependency_map::Moment;
use hallpass_metadata::{ActionName, JsonMap, ObjectRef, RequestId};

use crate::engine::access::decide::Check;
use crate::engine::snapshot::Snapshot;
use crate::model::{AccessRequest, Error, Ticket};

const MAX_OFFERS: usize = 5;
/// A product can be on thousands of deals.
const MAX_OBJECTS_TRIED: usize = 50;

/// Each action with an object, in the policy's order. The subject may ask for every one of them.
pub(crate) fn offers(snapshot: Snapshot<'_>, refused: &AccessRequest) -> Result<Vec<(ActionName, ObjectRef)>, Error> {
    Check::of(snapshot, refused).with_rows(offers_in_place)
}

fn offers_in_place(check: &mut Check<'_>) -> Result<Vec<(ActionName, ObjectRef)>, Error> {
    let (snapshot, context, mut offers) = (check.snapshot, JsonMap::new(), Vec::new());
    let (person, id) = (check.subject.name, "(to be asked for)".parse::<RequestId>()?);
    if check.prohibition()?.is_some() {
        return Ok(offers);
    }
    for (name, action) in snapshot.policy.actions().filter(|(_, action)| action.request.is_some()) {
        for grant in &action.grants {
            if !check.is_about(grant) || !check.passes_role_tests(grant)? {
                continue;
            }
            let target = check.target(grant, &context)?;
            let starts =
                snapshot.evaluator(&context).walker.path_backward((target.segments, Moment::Present), target.nodes)?;
            let stored = starts.iter().filter_map(|node| snapshot.view.name(node));
            let mut objects: Vec<_> = target.itself.map_or_else(|| stored.collect(), |itself| vec![itself.name]);
            objects.retain(|object| object.kind() == action.object.as_str());
            objects.sort_unstable();
            for object in objects.into_iter().take(MAX_OBJECTS_TRIED) {
                let asked = Ticket::asked_for(&id, name, object, person, snapshot.now);
                let (assignee, times) = (Some(person.clone()), (snapshot.now, action.ttl().after(snapshot.now)));
                let held = Ticket { assignee, assigned_at: Some(times.0), expires_at: Some(times.1), ..asked };
                let offer = (name.clone(), object.clone());
                if offers.len() < MAX_OFFERS
                    && !offers.contains(&offer)
                    && snapshot.check_may_ask(&held, person).is_ok()
                    && check.condition(grant, Some(&held)) == Ok(true)
                {
                    offers.push(offer);
                }
            }
        }
    }
    Ok(offers)
}
