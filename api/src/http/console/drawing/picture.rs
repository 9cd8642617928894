//! A drawing with coordinates. Boxes take the even columns and labels the odd ones, so nothing covers anything.

use askama::Template;
use unicode_width::UnicodeWidthStr;

use super::layout::{Layout, Slot};
use super::{Arrow, Drawing, Node};
use crate::http::console::words::shortened;

const MAX_CHARS: usize = 28;
/// A wider picture scrolls, since shrinking it would make it unreadable.
const MAX_FITTED_WIDTH: i32 = 1_600;

#[derive(Template)]
#[template(path = "console/picture.html")]
pub(in crate::http::console) struct Picture {
    description: String,
    width: i32,
    height: i32,
    is_wide: bool,
    is_cut: bool,
    boxes: Vec<(Node, Slot)>,
    lines: Vec<Line>,
}

struct Line {
    arrow: Arrow,
    path: String,
    head: String,
    label: Slot,
}

impl askama::filters::HtmlSafe for Picture {}

/// Shortens the text, and guesses how wide it then is.
fn fit(text: &mut String, pixels_per_char: i32) -> i32 {
    *text = shortened(text, MAX_CHARS);
    i32::try_from(text.width()).unwrap_or(0) * pixels_per_char
}

impl Picture {
    pub(super) fn of(Drawing { mut nodes, mut arrows, is_cut }: Drawing, ranks: &[usize], description: String) -> Self {
        let mut layout = Layout::default();
        for (node, rank) in nodes.iter_mut().zip(ranks) {
            let width = fit(&mut node.title, 8).max(fit(&mut node.kind, 6)).max(fit(&mut node.note, 6));
            layout.add(rank * 2, width + 26, if node.note.is_empty() { 42 } else { 58 });
        }
        let routes: Vec<_> = arrows.iter_mut().map(|arrow| route(&mut layout, arrow)).collect();
        let (width, height) = layout.arrange();
        let line = |(arrow, route): (Arrow, Vec<usize>)| {
            Line::along(arrow, &route.into_iter().map(|index| layout.slots[index]).collect::<Vec<_>>())
        };
        let lines = arrows.into_iter().zip(routes).map(line).collect();
        let boxes = nodes.into_iter().zip(layout.slots).collect();
        Self { description, width, height, is_wide: width > MAX_FITTED_WIDTH, is_cut, boxes, lines }
    }
}

/// The slots that an arrow passes, its ends included. The second holds its label.
fn route(layout: &mut Layout, arrow: &mut Arrow) -> Vec<usize> {
    let (from, to) = (layout.slots[arrow.from].column, layout.slots[arrow.to].column);
    let columns: Vec<_> = match from.cmp(&to) {
        std::cmp::Ordering::Less => (from + 1..to).collect(),
        std::cmp::Ordering::Equal => vec![from + 1],
        std::cmp::Ordering::Greater => (to + 1..from).rev().collect(),
    };
    let sizes = std::iter::once((fit(&mut arrow.label, 6), 20)).chain(std::iter::repeat((0, 4)));
    let between = columns.into_iter().zip(sizes).map(|(column, (width, height))| layout.add(column, width, height));
    let route: Vec<_> = [arrow.from].into_iter().chain(between).chain([arrow.to]).collect();
    route.windows(2).for_each(|pair| layout.join(pair[0], pair[1]));
    route
}

impl Line {
    fn along(arrow: Arrow, slots: &[Slot]) -> Self {
        let (mut path, mut head) = (String::new(), String::new());
        for pair in slots.windows(2) {
            let (near, far) = (pair[0], pair[1]);
            let way = if near.column < far.column { 1 } else { -1 };
            let (start, end) = (near.x + way * near.width / 2, far.x - way * far.width / 2);
            let (verb, middle) = (if path.is_empty() { 'M' } else { 'L' }, start.midpoint(end));
            path += &format!("{verb}{start} {0}C{middle} {0} {middle} {1} {end} {1}", near.y, far.y);
            head = format!("M{end} {}l{} -4v8z", far.y, -way * 7);
        }
        Self { arrow, path, head, label: slots.get(1).copied().unwrap_or_default() }
    }
}
