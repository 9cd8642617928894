//! The address at which the work of a ticket is done.

use std::fmt;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::ids::{ObjectRef, TicketId};
use crate::login::Site;
use crate::text_type::{SyntaxError, excerpt};

const MAX_BYTES: usize = 2_000;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// A URL or a path, in which `{id}` stands for the id of a ticket's object and `{ticket}` for the ticket's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkTemplate(String);

impl LinkTemplate {
    /// Nothing for an id that a browser would resolve to another page, however it is escaped.
    pub fn fill(&self, object: &ObjectRef, ticket: &TicketId) -> Option<String> {
        let mut link = self.0.clone();
        for (name, value) in [("{id}", object.id()), ("{ticket}", ticket.as_str())] {
            if link.contains(name) && [".", ".."].contains(&value) {
                return None;
            }
            link = link.replace(name, &utf8_percent_encode(value, RESERVED).to_string());
        }
        Some(link)
    }
}

impl FromStr for LinkTemplate {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        // No id may choose the host, and no scheme may run a script.
        let is_path = text.starts_with('/') && !text[1..].starts_with('/');
        let rest = text.replace("{id}", "").replace("{ticket}", "");
        let cause = if !is_path && Site::of_url(text).is_none() {
            "must start with a site such as `https://help.example.com/`, or with `/`"
        } else if rest.contains(['{', '}']) {
            "may have only `{id}` and `{ticket}` in braces"
        } else if text.len() > MAX_BYTES || text.contains(|c: char| c.is_whitespace() || c.is_control() || c == '\\') {
            "may have 2,000 bytes, without spaces or backslashes"
        } else {
            return Ok(Self(text.into()));
        };
        Err(SyntaxError(format!("the link `{}` {cause}", excerpt(text))))
    }
}

impl fmt::Display for LinkTemplate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl_string_serde!(LinkTemplate, "a link such as `https://help.example.com/customers/{id}`", {"pattern": "^(https?://|/)"});

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(template: &str, id: &str) -> Option<String> {
        template.parse::<LinkTemplate>().unwrap().fill(&ObjectRef::new("doc", id).unwrap(), &"T 1".parse().unwrap())
    }

    #[test]
    fn ids_stay_within_their_place() {
        let link = fill("https://app.example/d/{id}?t={ticket}", "a/b?c#{ticket}");
        assert_eq!(link.unwrap(), "https://app.example/d/a%2Fb%3Fc%23%7Bticket%7D?t=T%201");
        assert_eq!(fill("/{id}", "/evil.example").unwrap(), "/%2Fevil.example");
        assert_eq!(fill("/d/{id}/edit", ".."), None);
    }

    #[test]
    fn refuses_what_could_lead_elsewhere() {
        for text in ["javascript:alert(1)", "//evil.example/", "https://{id}/", "/\\host", "/d/{name}", "d/{id}", ""] {
            assert!(text.parse::<LinkTemplate>().is_err(), "{text}");
        }
    }
}
