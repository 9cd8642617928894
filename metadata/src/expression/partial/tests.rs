use serde_json::json;

use super::*;
use crate::RowOperator;
use crate::expression::mark_null_column;

const COLUMNS: [(&str, ColumnKind); 7] = [
    ("n", ColumnKind::Number),
    ("m", ColumnKind::Number),
    ("s", ColumnKind::Text),
    ("b", ColumnKind::Bool),
    ("day", ColumnKind::Day),
    ("at", ColumnKind::Time),
    ("tags", ColumnKind::Other),
];

struct Table;

impl AnyRow for Table {
    fn column(&self, name: &str) -> Option<ColumnKind> {
        COLUMNS.iter().find(|(own, _)| *own == name).map(|(_, kind)| *kind)
    }

    fn describe(&self, values: &JsonMap) -> Value {
        let mut resource = json!({"type": "order", "id": "7", "properties": values}).as_object().unwrap().clone();
        let nulls = COLUMNS.iter().filter(|(name, _)| !values.contains_key(*name));
        nulls.for_each(|(name, _)| mark_null_column(&mut resource, name));
        resource.into()
    }
}

fn known(name: &str) -> Option<Input<'static>> {
    Some(match name {
        "now" => Input::Time("2026-03-02T08:00:00Z".parse().unwrap()),
        _ => json!({"limit": 5, "names": ["a", 5, null], "map": {"a": 1}, "key": "n"}).into(),
    })
}

fn parse(text: &str) -> Expression {
    text.replace('$', "resource.properties").parse().unwrap()
}

fn passes(condition: &RowCondition, row: &JsonMap) -> bool {
    let read =
        |field: &RowField| if let RowField::Attribute(it) = field { row.get(it).cloned() } else { Some("7".into()) };
    let order = |one: &Value, other: &Value| match (one, other) {
        (Value::Number(one), Value::Number(other)) => one.as_f64().partial_cmp(&other.as_f64()).unwrap(),
        (Value::Bool(one), Value::Bool(other)) => one.cmp(other),
        _ => {
            let [one, other] = [one, other].map(|it| it.as_str().unwrap());
            crate::parse_time(one).zip(crate::parse_time(other)).map_or(one.cmp(other), |(one, other)| one.cmp(&other))
        }
    };
    let holds = |one: Option<Value>, operator: &RowOperator, other: Option<Value>| {
        one.zip(other).map(|(one, other)| order(&one, &other)).is_some_and(|order| match operator {
            RowOperator::Equal => order.is_eq(),
            RowOperator::NotEqual => order.is_ne(),
            RowOperator::Less => order.is_lt(),
            RowOperator::LessOrEqual => order.is_le(),
            RowOperator::Greater => order.is_gt(),
            RowOperator::GreaterOrEqual => order.is_ge(),
        })
    };
    match condition {
        RowCondition::Constant(truth) => *truth,
        RowCondition::All(parts) => parts.iter().all(|part| passes(part, row)),
        RowCondition::Any(parts) => parts.iter().any(|part| passes(part, row)),
        RowCondition::IsNull(field) => read(field).is_none(),
        RowCondition::IsNotNull(field) => read(field).is_some(),
        RowCondition::Compare(field, operator, value) => holds(read(field), operator, Some(value.clone())),
        RowCondition::CompareFields(one, operator, other) => holds(read(one), operator, read(other)),
        RowCondition::In(field, all) => read(field).is_some_and(|own| all.iter().any(|it| order(&own, it).is_eq())),
        RowCondition::NotIn(field, all) => read(field).is_some_and(|own| all.iter().all(|it| order(&own, it).is_ne())),
        RowCondition::Inexpressible(reason) => panic!("{reason}"),
    }
}

const LEAVES: &str = "$.n <= 5; 5.0 < $.n; $['n'] == context.limit; $.n != 5.5; $.n >= $.m; $.n == $.s; $.n == '5'; \
    $.n != 'a'; $.n < 'a'; $.n; $.n == null; null != $.s; $.n < null; $.s == 'a'; $.s != 'a'; $.s in context.names; \
    $.n in context.names; $.n in [5.0, 6]; $.s in []; $.s in context.map; $.s in context.limit; $.s == context.missing; \
    $.b; $.b == true; $.b != 1; $.b == ($.?m.hasValue()); string($.b) == 'true'; $.?b.orValue(true); has($.n); \
    'tags' in $; has($.n) == has($.s); $.?n.orValue(0) < 5; $[?'s'].orValue('a') == 'a'; $.?n.value() > 4; \
    $.?n.orValue(context.missing) > 4; resource.?properties.n.orValue(9) > 5; $.other == 1; $.other == null; \
    has($.other); $.?other.orValue(true); resource.id == '7'; resource.id in ['8']; resource.type == 'order'; \
    $.day >= '2026-03-02'; timestamp($.day) < now; timestamp($.day) == now; timestamp($.day) >= timestamp('2026-03-02'); \
    now - duration('1h') >= timestamp($.at); timestamp($.at) < now + duration('1ns'); timestamp($.at) == 5; \
    context.missing; context.limit; true; false";

fn random_condition(random: &mut fastrand::Rng, depth: u8) -> String {
    let leaves = Vec::from_iter(LEAVES.split("; "));
    let shape = if depth == 0 { 0 } else { random.u8(..5) };
    let mut part = || random_condition(random, depth - 1);
    match shape {
        1 => format!("!({})", part()),
        2 => format!("({}) && ({})", part(), part()),
        3 => format!("({}) || ({})", part(), part()),
        4 => format!("({}) ? ({}) : ({})", part(), part(), part()),
        _ => random.choice(leaves).unwrap().to_owned(),
    }
}

fn random_row(random: &mut fastrand::Rng) -> JsonMap {
    let choices = json!({
        "n": [4, 5, 5.5, 6], "m": [5, 6.0], "s": ["a", "b", "5"], "b": [true, false], "tags": [["a"]],
        "day": ["2026-03-01", "2026-03-02", "2026-03-03"],
        "at": ["2026-03-02T07:00:00Z", "2026-03-02T08:00:00Z", "2026-03-02T08:00:00.000001Z"],
    });
    let each = choices.as_object().unwrap().iter().filter_map(|(name, all)| {
        Some((name.clone(), all.get(random.usize(..=all.as_array().unwrap().len()))?.clone()))
    });
    each.collect()
}

#[test]
fn a_residual_says_of_each_row_what_the_interpreter_does() {
    let mut random = fastrand::Rng::with_seed(1);
    let mixed = Vec::from_iter((0..400).map(|_| random_condition(&mut random, 3)));
    for text in LEAVES.split("; ").chain(mixed.iter().map(String::as_str)) {
        let condition = parse(text);
        let Residual { when_true, when_false } = condition.residual(known, &Table);
        for row in (0..30).map(|_| random_row(&mut random)) {
            let input = |name: &str| if name == "resource" { Some(Table.describe(&row).into()) } else { known(name) };
            let truth = condition.test(input).ok();
            assert_eq!(passes(&when_true, &row), truth == Some(true), "{text} of {row:?}: {when_true:?}");
            assert_eq!(passes(&when_false, &row), truth == Some(false), "{text} of {row:?}: {when_false:?}");
            assert_ne!(passes(&when_true.clone().negated(), &row), passes(&when_true, &row), "{text} of {row:?}");
        }
    }
}

#[test]
fn a_plain_comparison_stays_plain() {
    let at_most = RowCondition::Compare(RowField::Attribute("n".into()), RowOperator::LessOrEqual, 5.into());
    assert_eq!(parse("context.limit >= $.n && resource.type == 'order'").residual(known, &Table).when_true, at_most);
}

#[test]
fn a_null_column_is_missing_and_equal_to_null() {
    let test = |text| parse(text).test(|_| Some(Table.describe(&JsonMap::new()).into())).ok();
    let texts = ["$.n == null", "$.n != null", "has($.n)", "$.n != 1", "$.other == null"];
    assert_eq!(texts.map(test), [Some(true), Some(false), Some(false), None, None]);
}

#[test]
fn what_cannot_be_expressed_says_why_unless_a_constant_settles_it() {
    let nested = (0..14).fold("$.n > 0".to_owned(), |inner, n| format!("({inner}) ? $.m > {n} : $.n < {n}"));
    for (text, reason) in [
        ("$.n * 2 < 9", "only compare"),
        ("$.s.startsWith('a')", "only compare"),
        ("'a' in $.tags", "only compare"),
        ("context.names.exists(name, name == $.s)", "only compare"),
        ("timestamp($.s) < now", "only compare"),
        ("$.tags == null", "holds no numbers"),
        ("$.s < 'b'", "orders text"),
        ("$.at < '2026-01-01'", "timestamp("),
        ("$[context.key] == 1", "fixed name"),
        ("size($) > 1", "fixed name"),
        (&nested, "more than 2000"),
    ] {
        let Residual { when_true, when_false } = parse(text).residual(known, &Table);
        for side in [when_true, when_false] {
            let says_why =
                |leaf: &&RowCondition| matches!(leaf, RowCondition::Inexpressible(it) if it.contains(reason));
            assert!(side.leaves().iter().any(says_why), "{text}: {side:?}");
        }
        let settled = parse(&format!("context.limit == 5 || ({text})")).residual(known, &Table);
        assert!(settled.when_true == RowCondition::TRUE || text == nested, "{text}");
    }
}
