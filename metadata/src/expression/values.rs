//! Values on their way into and out of the interpreter.

use std::collections::HashMap;

use cel::common::types::{
    CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelString, CelTimestamp, CelUInt,
};
use cel::common::value::Val;
use serde_json::Value;

use super::Input;
use crate::JsonMap;

pub(super) fn from_input<'a>(input: &'a Input<'_>) -> Box<dyn Val + 'a> {
    match input {
        Input::Json(value) => from_json(value),
        Input::Map(map) => from_map(map),
        Input::Time(time) => match chrono::DateTime::from_timestamp_micros(time.as_microsecond()) {
            Some(time) => Box::new(CelTimestamp::from(time.fixed_offset())),
            None => Box::new(CelNull),
        },
    }
}

fn from_map<'a>(map: &'a JsonMap) -> Box<dyn Val + 'a> {
    let entries = map.iter().map(|(key, value)| (CelMapKey::from(key.as_str()), from_json(value)));
    Box::new(CelMap::from(entries.collect::<HashMap<_, _>>()))
}

/// A caller's JSON library decides between `100` and `100.0`, so both are the same number here.
fn whole(number: f64) -> Option<i64> {
    const LARGEST_EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    (number.fract() == 0.0 && number.abs() <= LARGEST_EXACT).then_some(number as i64)
}

fn from_json<'a>(value: &'a Value) -> Box<dyn Val + 'a> {
    match value {
        Value::Null => Box::new(CelNull),
        Value::Bool(truth) => Box::new(CelBool::from(*truth)),
        // Signed first, since `1` in an expression is signed.
        Value::Number(number) => match (number.as_i64().or_else(|| whole(number.as_f64()?)), number.as_u64()) {
            (Some(signed), _) => Box::new(CelInt::from(signed)),
            (_, Some(unsigned)) => Box::new(CelUInt::from(unsigned)),
            _ => Box::new(CelDouble::from(number.as_f64().unwrap_or(f64::NAN))),
        },
        Value::String(text) => Box::new(CelString::from(text.as_str())),
        Value::Array(items) => Box::new(CelList::from(items.iter().map(from_json).collect::<Vec<_>>())),
        Value::Object(map) => from_map(map),
    }
}

pub(super) fn to_json(value: &cel::Value) -> Option<Value> {
    Some(match value {
        cel::Value::Null => Value::Null,
        cel::Value::Bool(truth) => (*truth).into(),
        cel::Value::Int(number) => (*number).into(),
        cel::Value::UInt(number) => (*number).into(),
        cel::Value::Float(number) => serde_json::Number::from_f64(*number)?.into(),
        cel::Value::String(text) => text.as_str().into(),
        cel::Value::Timestamp(time) => time.to_rfc3339().into(),
        cel::Value::List(items) => Value::Array(items.iter().map(to_json).collect::<Option<_>>()?),
        cel::Value::Map(map) => {
            let entries = map.map.iter().map(|(key, value)| Some((key.to_string(), to_json(value)?)));
            Value::Object(entries.collect::<Option<_>>()?)
        }
        _ => return None,
    })
}
