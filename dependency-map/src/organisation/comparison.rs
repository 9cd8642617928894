//! Comparisons on people's attributes and the context.

use std::cmp::Ordering;

use hallpass_metadata::{Comparison, JsonMap, Term, parse_time};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, Unit};
use serde_json::Value;

use super::seats::Seat;
use crate::model::{NodeId, flag};
use crate::walk::{WalkError, Walker};

enum Operand {
    Bool(bool),
    Number(f64),
    Time(Timestamp),
    Text(String),
}

impl Operand {
    fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Bool(value) => Some(Self::Bool(*value)),
            Value::Number(number) => number.as_f64().map(Self::Number),
            Value::String(text) => Some(Self::Text(text.clone())),
            _ => None,
        }
    }

    fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(text) => text.trim().parse().ok().filter(|number: &f64| number.is_finite()),
            _ => None,
        }
    }

    /// A year counts from its first day.
    fn time(&self) -> Option<Timestamp> {
        let year = || self.number().filter(|year| year.fract() == 0.0 && (1_000.0..=9_999.0).contains(year));
        match self {
            Self::Time(time) => Some(*time),
            Self::Text(text) if self.number().is_none() => parse_time(text.trim()),
            _ => TimeZone::UTC.to_timestamp(Date::new(year()? as i16, 1, 1).ok()?.into()).ok(),
        }
    }

    /// The difference of two numbers or, in years with a fraction, of two times.
    fn minus(&self, other: &Self) -> Option<f64> {
        if let Some((left, right)) = self.number().zip(other.number()) {
            return Some(left - right);
        }
        let [end, start] = [self.time()?, other.time()?].map(|time| TimeZone::UTC.to_datetime(time));
        start.until(end).ok()?.total((Unit::Year, start)).ok()
    }

    /// Whether one is a number and the other is text that is none. A limit of 5000 is no year.
    fn is_unlike(&self, other: &Self) -> bool {
        let is_other_text = |it: &Self| matches!(it, Self::Text(_)) && it.number().is_none();
        (self.number().is_some() && is_other_text(other)) || (other.number().is_some() && is_other_text(self))
    }

    /// In the alphabet "5,000" comes after "10,000".
    fn is_unreadable_number(&self) -> bool {
        matches!(self, Self::Text(text) if text.contains(char::is_numeric) && self.number().is_none() && self.time().is_none())
    }

    fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Bool(left), Self::Bool(right)) => Some(left.cmp(right)),
            // Under `NOT`, a "Yes" that did not equal `TRUE` would let the person in.
            (Self::Bool(left), Self::Text(text)) => Some(left.cmp(&flag::parse_bool(text)?)),
            (Self::Bool(left), Self::Number(number)) => Some(left.cmp(&flag::number_as_bool(*number)?)),
            (Self::Text(_) | Self::Number(_), Self::Bool(_)) => other.compare(self).map(Ordering::reverse),
            // Two times compare as instants, since their texts may have different offsets.
            (Self::Text(left), Self::Text(right)) => Some(
                parse_time(left)
                    .zip(parse_time(right))
                    .map_or_else(|| left.cmp(right), |(left, right)| left.cmp(&right)),
            ),
            _ => self.minus(other)?.partial_cmp(&0.0),
        }
    }
}

impl Walker<'_> {
    /// An attribute is the person's own or, failing that, their seat's or its template's.
    pub(super) fn satisfies(
        &mut self,
        test: &Comparison,
        person: NodeId,
        seat: Option<Seat>,
    ) -> Result<bool, WalkError> {
        let mut owners = vec![person];
        if let Some(seat) = seat {
            owners.extend([seat.position].into_iter().chain(self.templates_of(seat)?));
        }
        let maps: Vec<_> = owners
            .into_iter()
            .filter_map(|owner| self.attributes(owner))
            .map(|attributes| attributes.to_map())
            .collect();
        let sides = self.operand(&test.left, &maps).zip(self.operand(&test.right, &maps));
        // Feeds send numbers as text. "9" is less than "10", but the ids "007" and "7" differ.
        let is_ordering = test.passing.contains(&Ordering::Less) != test.passing.contains(&Ordering::Greater);
        let reads_context = || [&test.left, &test.right].iter().any(|side| !side.context_reads().is_empty());
        let ordering = sides.and_then(|(left, right)| match (left.number(), right.number()) {
            (Some(left), Some(right)) if is_ordering => left.partial_cmp(&right),
            _ if is_ordering
                && (left.is_unlike(&right) || left.is_unreadable_number() || right.is_unreadable_number())
                && reads_context() =>
            {
                None
            }
            _ => left.compare(&right),
        });
        // Without a result, a comparison goes against the person in a prohibition, and if it is with the context.
        Ok(ordering.map_or_else(
            || if self.is_restricting() { !self.is_negated } else { self.is_negated && reads_context() },
            |ordering| test.passing.contains(&ordering),
        ))
    }

    fn operand(&mut self, term: &Term, maps: &[JsonMap]) -> Option<Operand> {
        match term {
            Term::Constant(_) if term.context_keys().is_some() => Operand::of(term.in_context(self.context())?),
            Term::Constant(value) => Operand::of(value),
            Term::Now => {
                // The result can flip at any moment, and no boundary is known for it.
                self.note_clock();
                Some(Operand::Time(self.now()))
            }
            Term::Attribute(name) => Operand::of(maps.iter().find_map(|map| {
                map.get(name)
                    .or_else(|| map.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value))
            })?),
            Term::Difference(left, right) => {
                let (left, right) = (self.operand(left, maps)?, self.operand(right, maps)?);
                let difference = left.minus(&right).map(Operand::Number);
                difference.filter(|_| !left.is_unlike(&right) || term.context_reads().is_empty())
            }
        }
    }
}
