use std::collections::BTreeSet;

use hallpass_metadata::{JsonMap, Path};
use jiff::Timestamp;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::{Moment, Walker};
use crate::draft::fixtures::{apply, draft, edge, graph_of};
use crate::graph::{Graph, View};
use crate::model::{Attributes, GraphError, NodeSet, Relation, Trace};

fn second(count: i64) -> Timestamp {
    Timestamp::from_second(count).unwrap()
}

fn reach(view: View<'_>, start: &str, path: &str, now: i64, moment: Moment) -> (BTreeSet<String>, Trace) {
    let (path, context) = (path.parse::<Path>().unwrap(), JsonMap::new());
    let mut walker = Walker::new(view, second(now), &context).keeping_facts();
    let starts = view.find(&start.parse().unwrap()).into_iter().collect();
    let reached = walker.path_forward((path.segments(), moment), starts).unwrap();
    (reached.iter().map(|node| view.name(node).unwrap().to_string()).collect(), walker.trace().clone())
}

#[test]
fn nearest_stops_on_each_branch_and_below_leaves_out_the_start() {
    let graph = graph_of(&[
        edge("item:1", "parent", "unit:near"),
        edge("unit:near", "parent", "unit:top"),
        edge("item:1", "parent", "item:box"),
        edge("item:box", "parent", "unit:far"),
    ])
    .unwrap();
    let names = |start, path| Vec::from_iter(reach(graph.view(), start, path, 0, Moment::Present).0);
    assert_eq!(names("item:1", "up(unit)"), ["unit:far", "unit:near"]);
    assert_eq!(names("unit:near", "up(unit)"), ["unit:near"]);
    assert_eq!(names("unit:far", "down(item)"), ["item:box"]);
    assert_eq!(names("unit:top", "below"), ["item:1", "unit:near"]);
}

#[test]
fn groups_join_repeat_and_reverse_their_steps() {
    let graph = graph_of(&[
        edge("item:1", "link", "unit:a"),
        edge("unit:a", "parent", "item:2"),
        edge("item:2", "link", "unit:b"),
        edge("unit:b", "parent", "item:3"),
        edge("item:1", "parent", "unit:c"),
    ])
    .unwrap();
    let names = |start, path| Vec::from_iter(reach(graph.view(), start, path, 0, Moment::Present).0).join(" ");
    assert_eq!(names("item:1", "(link|parent)"), "unit:a unit:c");
    assert_eq!(names("item:1", "(link/parent)+"), "item:2 item:3");
    assert_eq!(names("item:1", "(link/parent)*/link"), "unit:a unit:b");
    assert_eq!(names("item:1", "link?"), "item:1 unit:a");
    assert_eq!(names("item:3", "^(link/up(item))+"), "item:1 item:2");
    assert_eq!(names("item:1", "((((link|parent)*)+)*)+"), "item:1 item:2 item:3 unit:a unit:b unit:c");
}

#[test]
#[expect(deprecated, reason = "released programs call these")]
fn the_released_accessors_walk_plain_paths_and_reach_nothing_by_a_group() {
    let (graph, context) = (graph_of(&[edge("item:1", "link", "item:2")]).unwrap(), JsonMap::new());
    let [start, end] = ["item:1", "item:2"].map(|name| graph.view().find(&name.parse().unwrap()).unwrap());
    let mut walker = Walker::new(graph.view(), second(0), &context);
    for (text, end, expected) in [("link", end, true), ("self", start, true), ("link?", start, false)] {
        let path: Path = text.parse().unwrap();
        let legs = [(path.steps(), Moment::Present)];
        assert_eq!(walker.connects(&legs, NodeSet::of(start), NodeSet::of(end)), Ok(expected), "{text}");
        assert_eq!(walker.chain(&legs, start, &NodeSet::of(end)).unwrap().is_some(), expected, "{text}");
    }
    assert_eq!("link/below".parse::<Path>().unwrap().scope_steps().map(<[_]>::len), Some(1));
}

#[test]
fn validity_is_half_open_and_the_trace_knows_its_ends() {
    let mut dated = edge("item:1", "link", "item:2");
    (dated["valid_from"], dated["valid_until"]) = (json!(second(10)), json!(second(20)));
    let graph = graph_of(&[dated]).unwrap();
    let at = |now, moment| reach(graph.view(), "item:1", "link", now, moment);
    assert_eq!([9, 10, 19, 20].map(|now| at(now, Moment::Present).0.len()), [0, 1, 1, 0]);
    assert_eq!([9, 20].map(|now| at(now, Moment::Onward).0.len()), [1, 0]);
    assert_eq!(at(99, Moment::At(second(15))).0.len(), 1);
    assert_eq!(at(15, Moment::Present).1.stable, second(10)..second(20));
}

#[test]
fn a_single_edge_is_followed_only_while_it_is_single_and_counts() {
    let (first, second_edge) = (edge("item:1", "link", "item:2"), edge("item:1", "link", "item:3"));
    let mut ended = first.clone();
    ended["valid_until"] = json!(second(5));
    let mut graph = graph_of(&[first.clone(), edge("item:3", "link", "item:1")]).unwrap();
    for (write, expected) in [
        (json!({"relations": [ended]}), &[][..]),
        (json!({"relations": [first]}), &["item:2"]),
        (json!({"relations": [second_edge]}), &["item:2", "item:3"]),
        (json!({"remove": {"relations": [first]}}), &["item:3"]),
        (json!({"remove": {"objects": ["item:3"]}, "objects": [{"id": "item:4"}]}), &[]),
    ] {
        let draft = draft(&graph, write).unwrap();
        apply(&mut graph, &draft);
        assert_eq!(Vec::from_iter(reach(graph.view(), "item:1", "link", 9, Moment::Present).0), expected);
    }
}

#[test]
fn a_deep_chain_is_walked_and_a_deeper_one_refused() {
    let chain = |length: usize| -> Vec<_> {
        (0..length).map(|level| edge(&format!("item:{level}"), "parent", &format!("item:{}", level + 1))).collect()
    };
    let graph = graph_of(&chain(16_384)).unwrap();
    assert_eq!(reach(graph.view(), "item:0", "parent+", 0, Moment::Present).0.len(), 16_384);
    let on_top = json!({"objects": [{"id": "unit:top"}], "relations": [edge("item:16384", "parent", "unit:top")]});
    assert!(matches!(draft(&graph, on_top), Err(GraphError::Limit(_))));
}

#[test]
fn a_walk_over_its_budget_is_an_error() {
    let names: Vec<_> = (0..400).map(|number| format!("item:{number}")).collect();
    let (mut graph, mut touched) = (Graph::default(), Vec::new());
    names.iter().for_each(|name| graph.put_object(name.parse().unwrap(), Attributes::default(), &mut touched));
    for (from, to) in names.iter().flat_map(|from| names.iter().map(move |to| (from, to))) {
        graph.put_relation(
            &Relation::new(from.parse().unwrap(), "link".parse().unwrap(), to.parse().unwrap()),
            &mut touched,
        );
    }
    let (path, context) = (["link"; 32].join("/").parse::<Path>().unwrap(), JsonMap::new());
    let everything = graph.view().of_type("item").collect();
    assert!(
        Walker::new(graph.view(), second(0), &context)
            .path_forward((path.segments(), Moment::Present), everything)
            .is_err()
    );
}

fn name(number: usize) -> String {
    format!("{}:{number}", if number.is_multiple_of(3) { "unit" } else { "item" })
}

fn edges() -> impl Strategy<Value = Vec<Value>> {
    let one = (0..8usize, any::<bool>(), 0..8usize).prop_map(|(from, is_parent, to)| match is_parent && from != to {
        true => edge(&name(from.max(to)), "parent", &name(from.min(to))),
        false => edge(&name(from), "link", &name(to)),
    });
    prop::collection::vec(one, 1..16)
}

fn paths() -> impl Strategy<Value = String> {
    let steps = &["link", "^link", "link+", "^link*", "parent", "^parent+", "up(unit)", "down(item)", "down(unit)"];
    let segment = prop::sample::select(steps).prop_map(str::to_owned).prop_recursive(3, 6, 2, |inner| {
        let [before, between, after] =
            [&["", "", "^"][..], &["|", "/"], &["", "?", "+", "*"]].map(prop::sample::select);
        (before, inner.clone(), between, inner, after)
            .prop_map(|(before, one, between, other, after)| format!("{before}({one}{between}{other}){after}"))
    });
    (prop::collection::vec(segment, 1..4), any::<bool>())
        .prop_map(|(steps, below)| steps.join("/") + if below { "/below" } else { "" })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn all_three_ways_of_walking_agree(edges in edges(), path in paths()) {
        let (graph, path, context) = (graph_of(&edges).unwrap(), path.parse::<Path>().unwrap(), JsonMap::new());
        let (view, leg) = (graph.view(), (path.segments(), Moment::Present));
        let nodes: Vec<_> = view.of_type("unit").chain(view.of_type("item")).collect();
        let mut walker = Walker::new(view, second(0), &context);
        for (&start, &end) in nodes.iter().flat_map(|start| nodes.iter().map(move |end| (start, end))) {
            let forward = walker.path_forward(leg, NodeSet::of(start)).unwrap().contains(end);
            prop_assert_eq!(walker.path_backward(leg, NodeSet::of(end)).unwrap().contains(start), forward);
            prop_assert_eq!(walker.path_connects(&[leg], NodeSet::of(start), NodeSet::of(end)).unwrap(), forward);
            prop_assert_eq!(walker.path_chain(&[leg], start, &NodeSet::of(end)).unwrap().is_some(), forward);
        }
    }

    #[test]
    fn a_draft_reads_like_its_result_and_touches_every_walk_that_it_changes(
        before in edges(), added in edges(), removed in edges(), gone in 1..8usize, path in paths(),
    ) {
        let mut graph = graph_of(&[before, vec![edge("unit:0", "link", "unit:0")]].concat()).unwrap();
        let objects: Vec<_> = (0..8).map(|number| json!({"id": name(number)})).collect();
        let remove = json!({"objects": [name(gone)], "relations": removed});
        let draft = draft(&graph, json!({"objects": objects, "relations": added, "remove": remove})).unwrap();
        let (old, trace) = reach(graph.view(), "unit:0", &path, 0, Moment::Present);
        let (drafted, _) = reach(draft.view(&graph), "unit:0", &path, 0, Moment::Present);
        let touched = apply(&mut graph, &draft);
        prop_assert_eq!(&reach(graph.view(), "unit:0", &path, 0, Moment::Present).0, &drafted);
        for touched in [&touched[..], draft.touched()] {
            prop_assert!(old == drafted || trace.facts.iter().any(|fact| touched.contains(fact)));
        }
    }
}
