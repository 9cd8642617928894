//! Lists as sets, and what the interpreter's list functions need to take JSON.

use cel::common::functions::Function;
use cel::common::types::{CelBool, CelDouble, CelInt, CelList, DYN_TYPE, LIST_TYPE};
use cel::common::value::{CowVal, Val};
use cel::{DeclarationError, Env, ExecutionError, add_overload};

use super::numbers::as_double;
use super::{Outcome, arguments, failure, own};

/// The cost of an evaluation is worked out beforehand, when the count is not known yet.
pub(crate) const MAX_RANGE: i64 = 1_000;

pub(super) fn add(environment: &mut Env) -> Result<(), DeclarationError> {
    let sets: [(_, Function); 3] = [
        ("sets.contains", |lists| compare(lists, contains)),
        ("sets.equivalent", |lists| compare(lists, |one, other| contains(one, other) && contains(other, one))),
        ("sets.intersects", |lists| compare(lists, |one, other| one.iter().any(|item| has(other, *item)))),
    ];
    for (name, run) in sets {
        environment.add_overload(name, name, vec![LIST_TYPE, LIST_TYPE], run)?;
    }
    environment.add_overload(own::SORTABLE, own::SORTABLE, vec![DYN_TYPE], sortable)?;
    add_overload!(environment, fn range: (CelInt) -> Result<CelList>, name = own::RANGE, id = "range")
}

fn items<'a, 'v>(list: &'a (dyn Val + 'v)) -> Vec<&'a (dyn Val + 'v)> {
    let mut items = list.as_iterable().map(|list| list.iter());
    std::iter::from_fn(|| items.as_mut()?.next()).collect()
}

fn has(list: &[&dyn Val], wanted: &dyn Val) -> bool {
    list.iter().any(|item| item.equals(wanted))
}

fn contains(list: &[&dyn Val], part: &[&dyn Val]) -> bool {
    part.iter().all(|item| has(list, *item))
}

fn compare<'b, 'v>(lists: Vec<CowVal<'b, 'v>>, test: fn(&[&dyn Val], &[&dyn Val]) -> bool) -> Outcome<'b, 'v> {
    let [one, other] = arguments(lists)?;
    Ok(CowVal::owned(CelBool::from(test(&items(&*one), &items(&*other)))))
}

/// `sort` wants items of one type, and `[1, 2.5]` has two.
fn sortable<'b, 'v>(lists: Vec<CowVal<'b, 'v>>) -> Outcome<'b, 'v> {
    let [list] = arguments(lists)?;
    let items = items(&*list);
    let is_mixed = list.downcast_ref::<CelList>().is_some()
        && items.windows(2).any(|pair| pair[0].get_type() != pair[1].get_type());
    let double = |item: &&dyn Val| Some(Box::new(CelDouble::from(as_double(*item)?)) as Box<dyn Val>);
    let doubles = is_mixed.then(|| items.iter().map(double).collect::<Option<Vec<_>>>()).flatten();
    Ok(doubles.map_or(list, |doubles| CowVal::owned(CelList::from(doubles))))
}

fn range(count: &CelInt) -> Result<CelList<'static>, ExecutionError> {
    match *count.inner() {
        count @ 0..=MAX_RANGE => {
            Ok(Vec::from_iter((0..count).map(|it| Box::new(CelInt::from(it)) as Box<dyn Val>)).into())
        }
        _ => Err(failure(format!("`lists.range` takes 0 to {MAX_RANGE}"))),
    }
}
