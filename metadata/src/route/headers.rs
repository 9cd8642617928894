//! The headers that a route names.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::RouteMiss::{self, Ambiguous};
use super::segment::placeholder;
use crate::text_type::{SyntaxError, excerpt};

const MAX_NAME_BYTES: usize = 128;
const MAX_VALUE_BYTES: usize = 2_048;
/// They hold credentials, or gateways set them for Hallpass and not for the back end.
const RESERVED: [&str; 3] = ["authorization", "cookie", "host"];
const RESERVED_PREFIXES: [&str; 3] = ["x-forwarded-", "x-original-", "x-hallpass-"];

/// In lower case.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct HeaderName(String);

impl HeaderName {
    /// `name` is in lower case.
    pub(super) fn of(name: &str) -> Self {
        Self(name.into())
    }

    pub(super) fn as_str(&self) -> &str {
        &self.0
    }

    /// A server reads MCP's other headers as they are, so decoding those would match what it does not see.
    pub(super) fn may_be_encoded(&self) -> bool {
        self.0 == "mcp-name" || self.0.starts_with("mcp-param-")
    }

    /// The header's one value. [`RouteMiss::Unmatched`] if it has none.
    pub(super) fn value_in<'a>(&self, headers: &[(&str, &'a [u8])]) -> Result<Cow<'a, str>, RouteMiss> {
        // CGI and its heirs read `_` and `.` in a header's name as `-`.
        let loosely = |byte: u8| if matches!(byte, b'_' | b'.') { b'-' } else { byte.to_ascii_lowercase() };
        let mut found = headers.iter().filter(|(name, _)| name.bytes().map(loosely).eq(self.0.bytes()));
        let (name, value) = found.next().ok_or(RouteMiss::Unmatched)?;
        // Some gateways join repeated headers with a comma.
        if found.next().is_some() || !name.eq_ignore_ascii_case(&self.0) || value.contains(&b',') {
            return Err(Ambiguous("a header comes more than once, in another spelling or with a comma"));
        }
        let is_plain = |text: &&str| text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic());
        let text = str::from_utf8(value.trim_ascii()).ok().filter(is_plain);
        let text = text.ok_or(Ambiguous("a header is not plain ASCII"))?;
        let value = if self.may_be_encoded() { decode_mcp(text)? } else { text.into() };
        if value.is_empty() { Err(RouteMiss::Unmatched) } else { Ok(value) }
    }
}

/// MCP sends what is not plain ASCII as `=?base64?...?=`.
fn decode_mcp(text: &str) -> Result<Cow<'_, str>, RouteMiss> {
    let Some(inner) = text.strip_prefix("=?").and_then(|rest| rest.strip_suffix("?=")) else { return Ok(text.into()) };
    let bytes = inner.strip_prefix("base64?").and_then(|encoded| BASE64_STANDARD.decode(encoded).ok());
    let decoded = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
    decoded.map(Cow::Owned).ok_or(Ambiguous("an MCP header is not Base64 of UTF-8"))
}

impl FromStr for HeaderName {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let name = text.to_ascii_lowercase();
        let is_sound = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        if !is_sound || name.is_empty() || name.len() > MAX_NAME_BYTES {
            return Err(SyntaxError(format!("`{}` is not a header's name of letters, digits and `-`", excerpt(text))));
        }
        if RESERVED.contains(&name.as_str()) || RESERVED_PREFIXES.iter().any(|start| name.starts_with(start)) {
            return Err(SyntaxError(format!("a route cannot name the header `{text}`")));
        }
        Ok(Self(name))
    }
}

#[derive(Clone, Debug)]
pub(crate) enum HeaderTemplate {
    Fixed(String),
    Placeholder(String),
}

impl HeaderTemplate {
    pub(super) fn fixed(&self) -> Option<&str> {
        if let Self::Fixed(value) = self { Some(value) } else { None }
    }

    pub(super) fn placeholder(&self) -> Option<&str> {
        if let Self::Placeholder(name) = self { Some(name) } else { None }
    }
}

impl FromStr for HeaderTemplate {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        match placeholder(text) {
            Some(name) => Ok(Self::Placeholder(name)),
            None if text.is_empty() || text.len() > MAX_VALUE_BYTES || text.contains(['{', '}', ',']) => {
                let form = format!("`{{name}}`, or up to {MAX_VALUE_BYTES} bytes of text without braces or commas");
                Err(SyntaxError(format!("a header's value is {form}, and `{}` is neither", excerpt(text))))
            }
            None => Ok(Self::Fixed(text.to_owned())),
        }
    }
}

impl fmt::Display for HeaderName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl fmt::Display for HeaderTemplate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(value) => formatter.write_str(value),
            Self::Placeholder(name) => write!(formatter, "{{{name}}}"),
        }
    }
}

impl_string_serde!(HeaderName, "a header's name", {"pattern": "^[A-Za-z0-9-]+$"});
impl_string_serde!(HeaderTemplate, "a header's value as text, or `{name}`", {"minLength": 1});
