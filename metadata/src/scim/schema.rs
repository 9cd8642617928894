//! The attributes of Users and Groups.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Kind {
    User,
    Group,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Type {
    Text,
    /// Letter case matters.
    ExactText,
    Boolean,
    Binary,
    Time,
    Reference(&'static [&'static str]),
    Complex(&'static [Attribute]),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Attribute {
    pub name: &'static str,
    pub kind: Type,
    pub is_list: bool,
}

const fn one(name: &'static str, kind: Type) -> Attribute {
    Attribute { name, kind, is_list: false }
}

const fn text(name: &'static str) -> Attribute {
    one(name, Type::Text)
}

const fn list(name: &'static str, parts: &'static [Attribute]) -> Attribute {
    Attribute { name, kind: Type::Complex(parts), is_list: true }
}

const PRIMARY: Attribute = one("primary", Type::Boolean);
const EXTERNAL: Type = Type::Reference(&["external"]);
const LABELLED: &[Attribute] = &[text("value"), text("display"), text("type"), PRIMARY];
const NAME: &[Attribute] = &[
    text("formatted"),
    text("familyName"),
    text("givenName"),
    text("middleName"),
    text("honorificPrefix"),
    text("honorificSuffix"),
];
const ADDRESS: &[Attribute] = &[
    text("formatted"),
    text("streetAddress"),
    text("locality"),
    text("region"),
    text("postalCode"),
    text("country"),
    text("type"),
    PRIMARY,
];
const MANAGER: &[Attribute] = &[text("value"), one("$ref", Type::Reference(&["User"])), text("displayName")];
const OF_ENTERPRISE: &[Attribute] = &[
    text("employeeNumber"),
    text("costCenter"),
    text("organization"),
    text("division"),
    text("department"),
    one("manager", Type::Complex(MANAGER)),
];
const META: &[Attribute] = &[text("resourceType"), one("created", Type::Time), one("lastModified", Type::Time)];
const MEMBER: &[Attribute] =
    &[one("value", Type::ExactText), one("$ref", Type::Reference(&["User", "Group"])), text("type")];

/// Every resource has the first three, and no schema lists them.
const COMMON: usize = 3;
const ID: Attribute = one("id", Type::ExactText);
const EXTERNAL_ID: Attribute = one("externalId", Type::ExactText);

const OF_USERS: &[Attribute] = &[
    ID,
    EXTERNAL_ID,
    one("meta", Type::Complex(META)),
    text("userName"),
    one("name", Type::Complex(NAME)),
    text("displayName"),
    text("nickName"),
    one("profileUrl", EXTERNAL),
    text("title"),
    text("userType"),
    text("preferredLanguage"),
    text("locale"),
    text("timezone"),
    one("active", Type::Boolean),
    list("emails", LABELLED),
    list("phoneNumbers", LABELLED),
    list("ims", LABELLED),
    list("photos", &[one("value", EXTERNAL), text("display"), text("type"), PRIMARY]),
    list("addresses", ADDRESS),
    list("entitlements", LABELLED),
    list("roles", LABELLED),
    list("x509Certificates", &[one("value", Type::Binary), text("display"), text("type"), PRIMARY]),
    one(ENTERPRISE, Type::Complex(OF_ENTERPRISE)),
];
const OF_GROUPS: &[Attribute] =
    &[ID, EXTERNAL_ID, one("meta", Type::Complex(META)), text("displayName"), list("members", MEMBER)];

pub(super) fn find(among: &'static [Attribute], name: &str) -> Option<&'static Attribute> {
    among.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(name))
}

impl Attribute {
    pub(super) fn parts(&self) -> &'static [Attribute] {
        if let Type::Complex(parts) = self.kind { parts } else { &[] }
    }

    fn describe(&self, is_unique: bool) -> Value {
        let (kind, more) = match self.kind {
            Type::Text => ("string", json!({"caseExact": false})),
            Type::ExactText => ("string", json!({"caseExact": true})),
            Type::Boolean => ("boolean", json!({})),
            Type::Binary => ("binary", json!({"caseExact": true})),
            Type::Time => ("dateTime", json!({})),
            Type::Reference(kinds) => ("reference", json!({"referenceTypes": kinds, "caseExact": true})),
            Type::Complex(parts) => {
                ("complex", json!({"subAttributes": Vec::from_iter(parts.iter().map(|part| part.describe(false)))}))
            }
        };
        let mut described = json!({
            "name": self.name, "type": kind, "multiValued": self.is_list, "required": is_unique,
            "mutability": "readWrite", "returned": "default", "uniqueness": if is_unique { "server" } else { "none" },
        });
        more.as_object().into_iter().flatten().for_each(|(key, value)| described[key] = value.clone());
        if self.name == "members" {
            described["subAttributes"][2]["canonicalValues"] = json!(Kind::ALL);
        }
        described
    }
}

impl Kind {
    pub const ALL: [Self; 2] = [Self::User, Self::Group];

    pub fn name(self) -> &'static str {
        if self == Self::User { "User" } else { "Group" }
    }

    pub fn urn(self) -> &'static str {
        match self {
            Self::User => "urn:ietf:params:scim:schemas:core:2.0:User",
            Self::Group => "urn:ietf:params:scim:schemas:core:2.0:Group",
        }
    }

    /// The attribute that no two may share, in any letter case.
    pub fn unique_attribute(self) -> &'static str {
        if self == Self::User { "userName" } else { "displayName" }
    }

    pub(super) fn attributes(self) -> &'static [Attribute] {
        if self == Self::User { OF_USERS } else { OF_GROUPS }
    }

    /// As `/Schemas` shows them, without `schemas` and `meta`.
    pub fn schemas(self) -> Vec<Value> {
        let schema = |id: &str, name: &str, attributes: &[Attribute]| {
            let own = attributes.iter().filter(|it| it.name != ENTERPRISE);
            let described = own.map(|it| it.describe(id != ENTERPRISE && it.name == self.unique_attribute()));
            json!({"id": id, "name": name, "attributes": Vec::from_iter(described)})
        };
        let extension = (self == Self::User).then(|| schema(ENTERPRISE, "EnterpriseUser", OF_ENTERPRISE));
        [schema(self.urn(), self.name(), &self.attributes()[COMMON..])].into_iter().chain(extension).collect()
    }
}
