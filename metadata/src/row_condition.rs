//! Conditions on a row of the app's own table.

use std::collections::BTreeSet;

use serde_json::Value;

/// Something that differs from row to row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RowField {
    /// It is never null.
    Id,
    /// The bare id of the parent, or null if that is not of this type.
    Parent(String),
    /// A column.
    Attribute(String),
}

/// How a field is compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it")]
pub enum RowOperator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl RowOperator {
    /// True where this is false, for two values that compare.
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// The same with the sides swapped.
    pub(crate) fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            same => same,
        }
    }

    pub(crate) fn is_ordering(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual)
    }
}

/// True or false of each row, and never unknown: a comparison is false of a null, and so is `NotIn`.
///
/// No negation stands above an `All` or an `Any`. So SQL, which takes such a comparison for unknown, selects the same
/// rows. The constructors fold constants away, and leave no list empty.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum RowCondition {
    /// The same for every row.
    Constant(bool),
    /// Two or more.
    All(Vec<Self>),
    /// Two or more.
    Any(Vec<Self>),
    /// The field has no value.
    IsNull(RowField),
    /// The field has a value.
    IsNotNull(RowField),
    /// With a value that is not null.
    Compare(RowField, RowOperator, Value),
    /// Two fields of one row.
    CompareFields(RowField, RowOperator, RowField),
    /// The field has one of the values.
    In(RowField, Vec<Value>),
    /// The field has another value.
    NotIn(RowField, Vec<Value>),
    /// It cannot be said with the above, for this reason. A constant beside it can still make it irrelevant.
    Inexpressible(String),
}

impl RowCondition {
    /// True of every row.
    pub const TRUE: Self = Self::Constant(true);
    /// True of no row.
    pub const FALSE: Self = Self::Constant(false);

    /// True if all parts are.
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::joined(parts, true)
    }

    /// True if any part is.
    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::joined(parts, false)
    }

    /// True if the field has one of the values.
    pub fn among(field: RowField, values: Vec<Value>) -> Self {
        if values.is_empty() { Self::FALSE } else { Self::In(field, values) }
    }

    fn joined(parts: impl IntoIterator<Item = Self>, is_all: bool) -> Self {
        let mut kept = indexmap::IndexSet::new();
        for part in parts {
            match part {
                Self::Constant(truth) if truth == is_all => {}
                Self::Constant(_) => return part,
                Self::All(inner) if is_all => kept.extend(inner),
                Self::Any(inner) if !is_all => kept.extend(inner),
                other => _ = kept.insert(other),
            }
        }
        let is_completed =
            |part: &Self| matches!(part, Self::IsNull(it) if kept.contains(&Self::IsNotNull(it.clone())));
        if kept.iter().any(is_completed) {
            return Self::Constant(!is_all);
        }
        if is_all {
            let compared = BTreeSet::from_iter(kept.iter().flat_map(Self::compared_fields).cloned());
            kept.retain(|part| !matches!(part, Self::IsNotNull(field) if compared.contains(field)));
        }
        let mut kept = Vec::from_iter(kept);
        match kept.len() {
            ..2 => kept.pop().unwrap_or(Self::Constant(is_all)),
            _ if is_all => Self::All(kept),
            _ => Self::Any(kept),
        }
    }

    /// The fields that must have a value for a comparison to be true.
    fn compared_fields(&self) -> Vec<&RowField> {
        match self {
            Self::Compare(field, ..) | Self::In(field, _) | Self::NotIn(field, _) => vec![field],
            Self::CompareFields(one, _, other) => vec![one, other],
            _ => Vec::new(),
        }
    }

    /// True of exactly the other rows.
    #[must_use]
    pub fn negated(self) -> Self {
        let nullable = self.compared_fields().into_iter().filter(|field| **field != RowField::Id);
        let nulls = Vec::from_iter(nullable.cloned().map(Self::IsNull));
        Self::any(nulls.into_iter().chain([self.opposite()]))
    }

    /// As [`Self::negated`], except that a comparison stays false of a null.
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Constant(truth) => Self::Constant(!truth),
            Self::All(parts) => Self::any(parts.into_iter().map(Self::negated)),
            Self::Any(parts) => Self::all(parts.into_iter().map(Self::negated)),
            Self::IsNull(field) => Self::IsNotNull(field),
            Self::IsNotNull(field) => Self::IsNull(field),
            Self::Compare(field, operator, value) => Self::Compare(field, operator.opposite(), value),
            Self::CompareFields(one, operator, other) => Self::CompareFields(one, operator.opposite(), other),
            Self::In(field, values) => Self::NotIn(field, values),
            Self::NotIn(field, values) => Self::In(field, values),
            Self::Inexpressible(_) => self,
        }
    }

    /// Its parts other than `All` and `Any`.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::leaves).collect(),
            leaf => vec![leaf],
        }
    }

    /// Puts the name of the rule before the reason of whatever cannot be expressed.
    #[must_use]
    pub fn of_rule(self, rule: &dyn std::fmt::Display) -> Self {
        let each = |parts: Vec<Self>| parts.into_iter().map(|part| part.of_rule(rule)).collect();
        match self {
            Self::All(parts) => Self::All(each(parts)),
            Self::Any(parts) => Self::Any(each(parts)),
            Self::Inexpressible(reason) => Self::Inexpressible(format!("{rule}: {reason}")),
            other => other,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::RowCondition::{All, Any, Compare, In, Inexpressible, IsNotNull, IsNull, NotIn};
    use super::*;

    fn amount() -> RowField {
        RowField::Attribute("amount".into())
    }

    #[test]
    fn constants_fold_away_even_what_cannot_be_expressed() {
        let odd = || Inexpressible("odd".into());
        assert_eq!(RowCondition::all([odd(), RowCondition::FALSE]), RowCondition::FALSE);
        assert_eq!(RowCondition::any([odd(), RowCondition::TRUE]), RowCondition::TRUE);
        assert_eq!(RowCondition::any([odd(), RowCondition::FALSE]).negated(), odd());
        assert_eq!(RowCondition::any([]), RowCondition::FALSE);
        assert_eq!(RowCondition::any([IsNull(amount()), IsNotNull(amount())]), RowCondition::TRUE);
        assert_eq!(RowCondition::among(amount(), Vec::new()), RowCondition::FALSE);
    }

    #[test]
    fn a_negation_takes_in_the_rows_without_a_value() {
        let both = All(vec![Compare(amount(), RowOperator::Less, 5.into()), In(RowField::Id, vec!["a".into()])]);
        let expected = [
            IsNull(amount()),
            Compare(amount(), RowOperator::GreaterOrEqual, 5.into()),
            NotIn(RowField::Id, vec!["a".into()]),
        ];
        assert_eq!(both.negated(), Any(expected.into()));
    }
}
