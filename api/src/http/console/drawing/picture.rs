//! A drawing with coordinates. Boxes take the even columns and labels the odd ones, so nothing covers anything.

use askama::Template;
use unicode_width::UnicodeWidthStr;

use super::layout::{Layout, Slot};
use super::{Arrow, Drawing, Node};
use crate::http::display::shortened;

const BOX_HEIGHT: i32 = 42;
const HEAD_LENGTH: i32 = 8;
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
            layout.add(rank * 2, width.max(48) + 28, if node.note.is_empty() { BOX_HEIGHT } else { BOX_HEIGHT + 16 });
        }
        let routes: Vec<_> = arrows.iter_mut().map(|arrow| route(&mut layout, arrow)).collect();
        let (width, height) = layout.arrange();
        let line = |(arrow, route): (Arrow, Vec<usize>)| {
            Line::along(arrow, &route.into_iter().map(|index| layout.slots[index]).collect::<Vec<_>>())
        };
        let lines = arrows.into_iter().zip(routes).filter_map(line).collect();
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

/// Where a line towards `other` meets a slot. Lines spread over a box's side, so that each has its own arrowhead.
fn port(slot: Slot, other: Slot) -> (i32, i32) {
    let (side, rise) = (if slot.column < other.column { 1 } else { -1 }, other.y - slot.y);
    let reach = if slot.height >= BOX_HEIGHT { slot.height / 2 - 4 } else { 0 };
    (slot.x + side * slot.width / 2, slot.y + reach * rise / (rise.abs() + 30))
}

impl Line {
    fn along(arrow: Arrow, slots: &[Slot]) -> Option<Self> {
        let (&[first, mut label, ..], &[.., before_last, last]) = (slots, slots) else { return None };
        let ((start_x, start_y), (tip_x, tip_y)) = (port(first, label), port(last, before_last));
        let head_length = if before_last.column < last.column { HEAD_LENGTH } else { -HEAD_LENGTH };
        let mut path = format!("M{start_x} {start_y}");
        if first.column == last.column {
            let (turn, base) = (label.x - label.width / 2 - 6, tip_x - head_length);
            path += &format!("Q{turn} {start_y} {turn} {}Q{turn} {tip_y} {base} {tip_y}", label.y);
            label.y += 9;
        } else {
            for pair in slots.windows(2) {
                let ((from_x, from_y), (to_x, to_y)) = (port(pair[0], pair[1]), port(pair[1], pair[0]));
                let to_x = if pair[1].column == last.column { to_x - head_length } else { to_x };
                let middle = from_x.midpoint(to_x);
                path += &format!("L{from_x} {from_y}C{middle} {from_y} {middle} {to_y} {to_x} {to_y}");
            }
        }
        Some(Self { arrow, path, head: format!("M{tip_x} {tip_y}l{} -4v8z", -head_length), label })
    }
}
