//! The SQL that puts a question to a role view.
//!
//! Ids and times are bound. MySQL has no numbered parameters, so there they are [literals](Dialect::literal).

use hallpass_metadata::{ObjectRef, RoleView};
use jiff::Timestamp;

use super::dialect::{Dialect, Key};
use crate::model::{Question, Row};

pub(super) const MAX_ROWS: usize = 100_000;

fn bound_test(key: Key, column: &str, parameter: &str) -> String {
    match key {
        Key::Integer => format!("{column} = CAST({parameter} AS bigint)"),
        Key::Uuid => format!("{column} = CAST({parameter} AS uuid)"),
        Key::Text => format!("{column} = {parameter}"),
        Key::Any => format!("{column} IN ({parameter}, CAST({parameter} AS INTEGER), CAST({parameter} AS BLOB))"),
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
fn source(view: &RoleView, dialect: Dialect, time: &str) -> String {
    let as_of = match dialect {
        Dialect::Postgres => "CAST($1 AS timestamptz)".into(),
        Dialect::MySql => format!("CAST('{}' AS DATETIME(6))", time.replace('T', " ").trim_end_matches('Z')),
        Dialect::Sqlite => "$1".into(),
    };
    format!("({}) AS role_view", view.query_with(&as_of))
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
    format!("SELECT * FROM {} LIMIT 0", source(view, dialect, "2000-01-01"))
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
        let quoted = |name: &str| format!("role_view.{}", dialect.quoted(name));
        let key = |(name, kind): &(String, String)| Key::of(dialect, name, kind).map(|key| (quoted(name), key));
        Ok(Self { dialect, user: key(user)?, object: key(object)?, role: role.map(|(name, _)| quoted(name)) })
    }

    /// Nothing, if no row can match. `time` is from [`time_text`].
    pub(super) fn select(&self, view: &RoleView, question: &Question, time: &str) -> Option<String> {
        let (dialect, mut tests) = (self.dialect, Vec::new());
        for (name, (column, key), parameter) in
            [(&question.user, &self.user, "$2"), (&question.object, &self.object, "$3")]
        {
            match name {
                Some(name) if !key.can_hold(dialect, name.id()) => return None,
                Some(name) if dialect == Dialect::MySql => {
                    tests.push(key.among(dialect, column, [name.id()].into_iter())?)
                }
                Some(_) => tests.push(bound_test(*key, column, parameter)),
                None => {}
            }
        }
        // Should a `SELECT *` gain a role column later, its name becomes ambiguous, rather than every role's rows counting.
        let null = dialect.as_text("NULL");
        let (role, no_role) = match &self.role {
            Some(column) => (dialect.as_text(column), String::new()),
            None => {
                ("COALESCE(role, rolename)".into(), format!(", (SELECT {null} AS role, {null} AS rolename) AS no_role"))
            }
        };
        let role_test = match &question.role {
            Some(name) if dialect == Dialect::MySql => format!("{role} = CAST({} AS BINARY)", dialect.literal(name)?),
            Some(_) => format!("{role} = $4"),
            None => format!("{role} IS NOT NULL"),
        };
        tests.extend(self.role.as_ref().map(|_| role_test));
        let (source, tests, limit) = (source(view, dialect, time), tests.join(" AND "), MAX_ROWS + 1);
        let [user, object] = [&self.user, &self.object].map(|(column, _)| dialect.as_text(column));
        Some(format!("SELECT {user}, {object}, {role} FROM {source}{no_role} WHERE {tests} LIMIT {limit}"))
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
