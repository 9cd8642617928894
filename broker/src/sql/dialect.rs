//! How each database spells names, text and keys.

use std::fmt::Write;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    Postgres,
    MySql,
    Sqlite,
}

impl Dialect {
    pub(super) fn quoted(self, name: &str) -> String {
        let quote = if self == Self::MySql { "`" } else { "\"" };
        format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
    }

    /// Text that no setting of the server can make into anything else: only letters and digits stand as they are.
    /// SQLite has no such settings, and no escapes but the doubled quote. Nothing, for text with a NUL.
    ///
    /// With literals a question is one message. Parameters would take a second one, and their number is limited.
    pub(super) fn literal(self, text: &str) -> Option<String> {
        let escape = |mut escaped: String, c: char| {
            let _ =
                if c.is_ascii_alphanumeric() { escaped.write_char(c) } else { write!(escaped, "\\U{:08X}", c as u32) };
            escaped
        };
        (!text.contains('\0')).then(|| match self {
            Self::Postgres => format!("E'{}'", text.chars().fold(String::new(), escape)),
            Self::MySql => format!("_utf8mb4 X'{}'", hex::encode(text)),
            Self::Sqlite => format!("'{}'", text.replace('\'', "''")),
        })
    }

    pub(super) fn as_text(self, value: &str) -> String {
        format!("CAST({value} AS {})", if self == Self::MySql { "CHAR" } else { "TEXT" })
    }
}

/// How a key is compared, so that the database can use its index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Key {
    Integer,
    Uuid,
    Text,
    /// SQLite decides for each value.
    Any,
}

impl Key {
    pub(super) fn of(dialect: Dialect, column: &str, kind: &str) -> Result<Self, String> {
        match (dialect, kind.to_ascii_uppercase().trim_end_matches(" UNSIGNED")) {
            (Dialect::Sqlite, _) => Ok(Self::Any),
            (_, "INT2" | "INT4" | "INT8" | "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "BIGINT") => {
                Ok(Self::Integer)
            }
            (_, "UUID") => Ok(Self::Uuid),
            (_, "TEXT" | "VARCHAR" | "CHAR" | "NAME" | "CITEXT") => Ok(Self::Text),
            // The driver gives these names to text with a binary collation too.
            (Dialect::MySql, name) if name.ends_with("BINARY") || name.ends_with("BLOB") || name.ends_with("TEXT") => {
                Ok(Self::Text)
            }
            _ => Err(format!("its column `{column}` is of type {kind}, not an integer, text or a UUID; cast it")),
        }
    }

    /// Anything else would make the database's cast fail.
    pub(super) fn can_hold(self, dialect: Dialect, id: &str) -> bool {
        let is_uuid_byte = |(at, byte): (usize, u8)| {
            if [8, 13, 18, 23].contains(&at) { byte == b'-' } else { byte.is_ascii_hexdigit() }
        };
        match self {
            Self::Integer => id.parse::<i64>().is_ok() || (dialect == Dialect::MySql && id.parse::<u64>().is_ok()),
            Self::Uuid => id.len() == 36 && id.bytes().enumerate().all(is_uuid_byte),
            Self::Text | Self::Any => true,
        }
    }

    /// Nothing, if no key can be the id.
    pub(super) fn literal(self, dialect: Dialect, id: &str) -> Option<String> {
        match self {
            _ if !self.can_hold(dialect, id) => None,
            Self::Integer => Some(id.parse::<i128>().ok()?.to_string()),
            _ => dialect.literal(id),
        }
    }

    /// True of every row with one of the ids, and perhaps of others that the database takes for the same.
    pub(super) fn among<'i>(
        self,
        dialect: Dialect,
        column: &str,
        ids: impl Iterator<Item = &'i str>,
    ) -> Option<String> {
        let forms = |id: &str| match self.literal(dialect, id)? {
            text if self == Self::Any => {
                let number = id.parse::<i64>().map(|number| format!(", {number}")).unwrap_or_default();
                Some(format!("{text}, X'{}'{number}", hex::encode(id)))
            }
            literal => Some(literal),
        };
        let all = Vec::from_iter(ids.filter_map(forms));
        (!all.is_empty()).then(|| format!("{column} IN ({})", all.join(", ")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_in_a_text_can_end_its_literal() {
        let all = [Dialect::Postgres, Dialect::MySql, Dialect::Sqlite];
        let expected = [r"E'a\U0000005C\U00000027\U000000E9'", "_utf8mb4 X'615c27c3a9'", r"'a\''é'"];
        assert_eq!(all.map(|dialect| dialect.literal(r"a\'é").unwrap()), expected);
        assert_eq!(all.map(|dialect| dialect.literal("a\0")), [None, None, None]);
        assert_eq!(Key::Integer.among(Dialect::Postgres, "id", ["1 OR true", "-7"].into_iter()).unwrap(), "id IN (-7)");
    }
}
