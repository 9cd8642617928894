//! Each kind of name and id is its own type, checked once on entry.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;

use smol_str::SmolStr;

use crate::text_type::{SyntaxError, excerpt};

const MAX_ID_BYTES: usize = 512;
const MAX_NAME_BYTES: usize = 128;

fn check_text(text: &str, what: &str, max_bytes: usize) -> Result<(), SyntaxError> {
    if text.is_empty() || text.len() > max_bytes {
        return Err(SyntaxError(format!("{what} must have 1 to {max_bytes} bytes, and this one has {}", text.len())));
    }
    // Ids end up in log lines and headers, which a line break would split.
    if text.chars().any(char::is_control) {
        return Err(SyntaxError(format!("{what} may not contain control characters: `{}`", excerpt(text))));
    }
    Ok(())
}

fn check_id(text: &str, what: &str) -> Result<(), SyntaxError> {
    check_text(text, what, MAX_ID_BYTES)
}

fn check_label(text: &str, what: &str) -> Result<(), SyntaxError> {
    check_text(text, what, MAX_NAME_BYTES)
}

pub(crate) fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '-' | '.')
}

/// Names that stand in paths, object references and header lists are kept free of those places' punctuation.
fn check_name(text: &str, what: &str) -> Result<(), SyntaxError> {
    check_label(text, what)?;
    if text.chars().all(is_name_char) {
        return Ok(());
    }
    Err(SyntaxError(format!("{what} may contain only letters, digits, `_`, `-` and `.`: `{}`", excerpt(text))))
}

fn check_reference(text: &str, _what: &str) -> Result<(), SyntaxError> {
    let Some((kind, id)) = text.split_once(':') else {
        return Err(SyntaxError(format!("an object is written `type:id`, and `{}` has no colon", excerpt(text))));
    };
    check_name(kind, "an object's type")?;
    check_id(id, "an object's id")
}

macro_rules! string_id {
    ($(#[$doc:meta])* $type:ident, $what:literal, $check:path, $schema:tt) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $type(SmolStr);

        impl $type {
            /// The text as it was written.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $type {
            type Err = SyntaxError;
            fn from_str(text: &str) -> Result<Self, SyntaxError> {
                $check(text, $what).map(|()| Self(text.into()))
            }
        }

        // The derived `Hash`, `Eq` and `Ord` agree with those of `str`, so maps can be searched with plain text.
        impl Borrow<str> for $type {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl AsRef<str> for $type {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str(&self.0)
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }

        // Every record and answer is full of ids, and going through `Display` is slower.
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(&self.0)
            }
        }

        impl_string_serde!(without Serialize: $type, $what, $schema);
    };
}

macro_rules! name_types {
    ($($(#[$doc:meta])* $type:ident, $what:literal, $check:path;)*) => {
        $(string_id!($(#[$doc])* $type, $what, $check, {"minLength": 1, "maxLength": MAX_NAME_BYTES});)*
    };
}

name_types! {
    /// The name of an object type.
    TypeName, "a type's name", check_name;
    /// The name of a relation.
    RelationName, "a relation's name", check_name;
    /// The name of a role.
    RoleName, "a role's name", check_name;
    /// Something that can be done to objects of a type.
    Operation, "an operation", check_label;
    /// The name of an action type.
    ActionName, "an action's name", check_label;
    /// The service that a token is meant for.
    Audience, "an audience", check_label;
    /// A short name that a user chooses, such as that of a key or an outcome.
    Label, "a name", check_label;
}

string_id!(
    /// A ticket's id, chosen by the system that sends it.
    TicketId, "a ticket's id", check_id, {"minLength": 1, "maxLength": MAX_ID_BYTES}
);

string_id!(
    /// The id of a request for a ticket, chosen by the broker.
    RequestId, "a request's id", check_id, {"minLength": 1, "maxLength": MAX_ID_BYTES}
);

string_id!(
    /// One instance of a process.
    CaseId, "a case's id", check_id, {"minLength": 1, "maxLength": MAX_ID_BYTES}
);

string_id!(
    /// An object, written `type:id` and split at the first colon.
    ///
    /// ```
    /// use hallpass_metadata::ObjectRef;
    ///
    /// let object: ObjectRef = "report:2026:q1".parse()?;
    /// assert_eq!((object.kind(), object.id()), ("report", "2026:q1"));
    /// assert_eq!(object, ObjectRef::new("report", "2026:q1")?);
    /// assert!("report".parse::<ObjectRef>().is_err());
    /// # Ok::<(), hallpass_metadata::SyntaxError>(())
    /// ```
    ObjectRef, "an object written `type:id`", check_reference, {"pattern": "^[^:]+:.+$", "examples": ["user:john"]}
);

impl ObjectRef {
    /// Joins a type and an id. A colon in the type is refused, as it would move the split.
    pub fn new(kind: &str, id: &str) -> Result<Self, SyntaxError> {
        check_name(kind, "an object's type")?;
        check_id(id, "an object's id")?;
        Ok(Self([kind, ":", id].into_iter().collect()))
    }

    /// The name of the object's type.
    pub fn kind(&self) -> &str {
        self.parts().0
    }

    /// The part after the type.
    pub fn id(&self) -> &str {
        self.parts().1
    }

    /// Types are short, so a plain scan beats `split_once`.
    fn parts(&self) -> (&str, &str) {
        let text = self.as_str();
        text.bytes().position(|byte| byte == b':').map_or(("", ""), |colon| (&text[..colon], &text[colon + 1..]))
    }
}

impl From<&RequestId> for TicketId {
    fn from(request: &RequestId) -> Self {
        Self(request.0.clone())
    }
}

impl RelationName {
    /// From a person or a group to a group.
    pub(crate) const MEMBER: Self = Self(SmolStr::new_static("member"));
    /// A name that cannot be written.
    pub(crate) const IMPOSSIBLE: Self = Self(SmolStr::new_static("(group)"));
    /// The relation that builds the hierarchy.
    pub const PARENT: Self = Self(SmolStr::new_static("parent"));
    /// From a person to their position.
    pub const OCCUPIES: Self = Self(SmolStr::new_static("occupies"));
    /// From a unit to its unit type.
    pub const INSTANCE_OF: Self = Self(SmolStr::new_static("instance_of"));
    /// From a person or a position to whoever stands in.
    pub const DEPUTY: Self = Self(SmolStr::new_static("deputy"));
}

impl RoleName {
    /// The relation that assigns the role.
    pub fn relation(&self) -> RelationName {
        RelationName(self.0.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_object_splits_at_the_first_colon() {
        let object: ObjectRef = "doc:urn:a:b".parse().unwrap();
        assert_eq!((object.kind(), object.id()), ("doc", "urn:a:b"));
    }

    #[test]
    fn a_type_cannot_smuggle_part_of_an_id() {
        assert!(ObjectRef::new("doc:urn", "a:b").is_err());
    }

    #[test]
    fn ids_are_measured_in_bytes_and_have_no_control_characters() {
        assert!("é".repeat(256).parse::<TicketId>().is_ok());
        for bad in [String::new(), "é".repeat(257), "a\nb".into(), "a\u{85}b".into(), "\0".into()] {
            assert!(bad.parse::<TicketId>().is_err(), "{bad:?}");
            assert!(format!("user:{bad}").parse::<ObjectRef>().is_err(), "{bad:?}");
        }
    }
}
