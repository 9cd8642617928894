//! The SQL that puts a question to a view. Ids and times are always bound, never written into it.

use hallpass_metadata::{ObjectRef, RoleView};
use jiff::Timestamp;

use crate::model::{Question, Row};

pub(super) const MAX_ROWS: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Postgres,
    Sqlite,
}

/// How a key is compared, so that the database can use its index.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Key {
    Integer,
    Uuid,
    Text,
    /// SQLite decides for each value.
    Any,
}

impl Key {
    fn of(dialect: Dialect, column: &str, kind: &str) -> Result<Self, String> {
        match kind.to_ascii_uppercase().as_str() {
            _ if dialect == Dialect::Sqlite => Ok(Self::Any),
            "INT2" | "INT4" | "INT8" => Ok(Self::Integer),
            "UUID" => Ok(Self::Uuid),
            "TEXT" | "VARCHAR" | "CHAR" | "NAME" | "CITEXT" => Ok(Self::Text),
            _ => Err(format!("its column `{column}` is of type {kind}, not an integer, text or a UUID; cast it")),
        }
    }

    /// Anything else would make the database's cast fail.
    fn can_hold(self, id: &str) -> bool {
        let is_uuid_byte = |(at, byte): (usize, u8)| {
            if [8, 13, 18, 23].contains(&at) { byte == b'-' } else { byte.is_ascii_hexdigit() }
        };
        match self {
            Self::Integer => id.parse::<i64>().is_ok(),
            Self::Uuid => id.len() == 36 && id.bytes().enumerate().all(is_uuid_byte),
            Self::Text | Self::Any => true,
        }
    }

    fn test(self, column: &str, parameter: &str) -> String {
        match self {
            Self::Integer => format!("{column} = CAST({parameter} AS bigint)"),
            Self::Uuid => format!("{column} = CAST({parameter} AS uuid)"),
            Self::Text => format!("{column} = {parameter}"),
            Self::Any => format!("{column} IN ({parameter}, CAST({parameter} AS INTEGER), CAST({parameter} AS BLOB))"),
        }
    }
}

/// Each column's two names, which may be in any letter case.
const USER: [&str; 2] = ["user_id", "UserId"];
const OBJECT: [&str; 2] = ["object_id", "SubjectId"];
const ROLE: [&str; 2] = ["role", "RoleName"];

/// What a view's columns turned out to be. Each name is ready to stand in a statement.
#[derive(Clone)]
pub(super) struct ViewColumns {
    dialect: Dialect,
    user: (String, Key),
    object: (String, Key),
    pub role: Option<String>,
}

/// The parameters are always the time, the user's id, the object's id and the role, all as text.
fn source(view: &RoleView, dialect: Dialect) -> String {
    format!(
        "({}) AS role_view",
        view.query_with(if dialect == Dialect::Postgres { "CAST($1 AS timestamptz)" } else { "$1" })
    )
}

/// The value of `:as_of`, or nothing before the year 1, which PostgreSQL cannot read in this form.
///
/// SQLite compares times as text, in which `00:00:00.000000Z` comes before `00:00:00Z`. So a whole second has no
/// fraction.
pub(super) fn time_text(time: Timestamp) -> Option<String> {
    const YEAR_ONE: Timestamp = Timestamp::constant(-62_135_596_800, 0);
    let digits = if time.subsec_microsecond() == 0 { 0 } else { 6 };
    (time >= YEAR_ONE).then(|| format!("{time:.digits$}"))
}

pub(super) fn probe(view: &RoleView, dialect: Dialect) -> String {
    format!("SELECT * FROM {} LIMIT 0", source(view, dialect))
}

impl ViewColumns {
    /// An unknown column is refused: a misspelt `role` would give every row to every role of the view.
    pub(super) fn of(dialect: Dialect, columns: &[(String, String)]) -> Result<Self, String> {
        let find =
            |wanted: [&str; 2]| columns.iter().find(|(name, _)| wanted.iter().any(|it| name.eq_ignore_ascii_case(it)));
        let role = find(ROLE);
        let (Some(user), Some(object), true) =
            (find(USER), find(OBJECT), columns.len() == 2 + usize::from(role.is_some()))
        else {
            let names: Vec<_> = columns.iter().map(|(name, _)| name.as_str()).collect();
            return Err(format!(
                "it must have the columns `user_id`, `object_id` and optionally `role` (or `UserId`, `SubjectId` and \
                 `RoleName`), and has `{}`",
                names.join("`, `")
            ));
        };
        // With its table, or SQLite would take the name of a column that has gone for text.
        let quoted = |name: &str| format!("role_view.\"{name}\"");
        let key = |(name, kind): &(String, String)| Key::of(dialect, name, kind).map(|key| (quoted(name), key));
        Ok(Self { dialect, user: key(user)?, object: key(object)?, role: role.map(|(name, _)| quoted(name)) })
    }

    /// Nothing, if no row can match.
    pub(super) fn select(&self, view: &RoleView, question: &Question) -> Option<String> {
        let mut tests = Vec::new();
        for (name, (column, key), parameter) in
            [(&question.user, &self.user, "$2"), (&question.object, &self.object, "$3")]
        {
            match name {
                Some(name) if !key.can_hold(name.id()) => return None,
                Some(_) => tests.push(key.test(column, parameter)),
                None => {}
            }
        }
        // Should a `SELECT *` gain a role column later, its name becomes ambiguous, rather than every role's rows counting.
        let (role, no_role) = match &self.role {
            Some(column) => (format!("CAST({column} AS TEXT)"), ""),
            None => (
                "COALESCE(role, rolename)".to_owned(),
                ", (SELECT CAST(NULL AS TEXT) AS role, CAST(NULL AS TEXT) AS rolename) AS no_role",
            ),
        };
        tests.extend(
            self.role
                .as_ref()
                .map(|_| format!("{role} {}", if question.role.is_some() { "= $4" } else { "IS NOT NULL" })),
        );
        let (source, tests, limit) = (source(view, self.dialect), tests.join(" AND "), MAX_ROWS + 1);
        let ((user, _), (object, _)) = (&self.user, &self.object);
        Some(format!(
            "SELECT CAST({user} AS TEXT), CAST({object} AS TEXT), {role} FROM {source}{no_role} WHERE {tests} LIMIT {limit}"
        ))
    }
}

/// Ids are compared exactly here, whatever the database's collation or its reading of `007`.
pub(super) fn read_row(view: &RoleView, question: &Question, [user, object, role]: [Option<String>; 3]) -> Option<Row> {
    let (user, object) =
        (ObjectRef::new(view.subject.as_str(), &user?).ok()?, ObjectRef::new(view.object.as_str(), &object?).ok()?);
    let is_asked = question.user.as_ref().is_none_or(|asked| *asked == user)
        && question.object.as_ref().is_none_or(|asked| *asked == object)
        && (question.role.is_none() || role.is_none() || question.role == role);
    is_asked.then_some(Row { user, object, role })
}
