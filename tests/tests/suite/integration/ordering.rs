//! Every order of the same events ends the same way.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::senders::Change::{self, Assigned, Closed, Reopened, Unassigned};
use super::senders::Sender;
use super::team::{self, standing};

on_both_stores!(every_order_ends_the_same, a_count_and_a_time_cannot_be_ordered);

/// Events, each with its second, and how the ticket ends.
const STORIES: &[(&[(i64, Change)], &str)] = &[
    (&[(0, Assigned("maya")), (1, Unassigned("maya")), (1, Assigned("omar")), (2, Closed("omar"))], "completed"),
    (&[(0, Assigned("maya")), (1, Unassigned("maya")), (1, Assigned("omar"))], "user:omar"),
    (&[(0, Assigned("maya")), (0, Unassigned("maya")), (0, Assigned("omar"))], "user:omar"),
    (&[(0, Assigned("maya")), (1, Closed("maya")), (2, Reopened("maya"))], "user:maya"),
    (&[(0, Assigned("maya")), (1, Closed("maya")), (1, Reopened("maya"))], "completed"),
    (&[(0, Assigned("maya")), (0, Unassigned("maya"))], "open"),
    (&[(0, Assigned("maya")), (0, Assigned("omar"))], "open"),
    (&[(0, Assigned("maya")), (1, Assigned("ines"))], "open"),
    (&[(0, Closed("maya")), (1, Reopened("stranger"))], "open"),
];

fn orders<T: Copy>(items: &[T]) -> Vec<Vec<T>> {
    let Some((first, rest)) = items.split_first() else { return vec![Vec::new()] };
    let insert = |order: Vec<T>| (0..=order.len()).map(move |at| [&order[..at], &[*first], &order[at..]].concat());
    orders(rest).into_iter().flat_map(insert).collect()
}

fn every_order_ends_the_same(store: StoreKind) {
    let team = team::start(store);
    let tell_all = |sender: Sender| {
        let mut random = fastrand::Rng::with_seed(5);
        let tellings =
            STORIES.iter().flat_map(|(events, end)| orders(events).into_iter().map(move |order| (order, end)));
        for (number, (mut order, end)) in (1..).zip(tellings) {
            for _ in 0..2 {
                let original = random.usize(..order.len());
                order.insert(random.usize(original + 1..=order.len()), order[original]);
            }
            for (second, change) in &order {
                sender.send(random.choice(&team.brokers).unwrap(), number, *second, *change);
            }
            assert_eq!(standing(team.reader(), &sender.ticket(number)), *end, "{sender:?} {order:?}");
        }
    };
    std::thread::scope(|scope| Sender::ALL.into_iter().for_each(|sender| _ = scope.spawn(move || tell_all(sender))));
}

fn a_count_and_a_time_cannot_be_ordered(store: StoreKind) {
    let (team, sender) = (team::start(store), Sender::Standard);
    let mut number = 0;
    for (change, end) in [(Closed("maya"), "completed"), (Assigned("omar"), "open")] {
        for order in orders(&[0, 1]) {
            number += 1;
            let mut events = [sender.event(number, 0, Assigned("maya")), sender.event(number, 1, change)];
            events[1]["data"]["sequence"] = json!(2);
            order.iter().for_each(|index| _ = sender.deliver(team.writer(), &events[*index]));
            assert_eq!(standing(team.reader(), &sender.ticket(number)), end, "{change:?} {order:?}");
        }
    }
}
