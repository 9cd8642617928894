//! What one payload says, read with its hook's expressions.

use std::borrow::Cow;

use hallpass_metadata::{Expression, Hook, Input, JsonMap, Label, ObjectRef, TicketId, Vendor};
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::merging::{EVERYONE, ReportedState, TicketDetails};
use crate::model::{Error, ErrorKind, TicketState, check_limits};

const MAX_ACCOUNTS: usize = 100;
const MAX_ACCOUNT_BYTES: usize = 1_024;

pub(crate) struct HookEvent {
    pub ticket: TicketId,
    pub sequence: u64,
    /// The sequence is a time, in microseconds, and so comparable across tickets.
    pub is_time: bool,
    pub statement: ReportedState,
    /// Who had the ticket when it was completed, if the payload says. An empty list says that nobody had it.
    pub last_assignees: Option<Vec<String>>,
    /// The account that a GitHub event itself assigns or unassigns.
    pub assignment: Option<AssignmentChange>,
}

pub(crate) struct AssignmentChange {
    pub account: String,
    pub is_removal: bool,
}

struct Reader<'a> {
    name: &'a Label,
    hook: &'a Hook,
    payload: &'a Value,
}

impl HookEvent {
    /// The inner error is the reason to ignore the payload.
    pub(crate) fn read(name: &Label, hook: &Hook, payload: &Value) -> Result<Result<Self, String>, Error> {
        let reader = Reader { name, hook, payload };
        match reader.value("when", &hook.when) {
            Ok(Value::Bool(true)) => {}
            Ok(Value::Null) if hook.when.is_none() => {}
            Ok(_) => return Ok(Err("it is a ping or another event that this hook does not follow".into())),
            Err(cause) => return Ok(reader.uncertain_close().ok_or(cause)),
        }
        let invalid = |cause| ErrorKind::InvalidPayload.because(cause);
        let ticket = typed("ticket", as_text(reader.value("ticket", &hook.ticket).map_err(invalid)?));
        let (sequence, is_time) = reader.sequence().map_err(invalid)?;
        let statement = reader.statement().unwrap_or_else(ReportedState::Unreadable);
        let last_assignees = match statement {
            ReportedState::Closed(TicketState::Completed, ..) => reader.last_assignees(),
            _ => None,
        };
        let (ticket, assignment) = (ticket.map_err(invalid)?, reader.assignment_change());
        Ok(Ok(Self { ticket, sequence, is_time, statement, last_assignees, assignment }))
    }
}

/// Ticket systems often number what Hallpass names.
fn as_text(value: Value) -> Value {
    if value.is_number() { value.to_string().into() } else { value }
}

fn typed<T: DeserializeOwned>(key: &str, value: Value) -> Result<T, String> {
    let cause = |cause: serde_json::Error| cause.to_string().chars().take(200).collect::<String>();
    serde_json::from_value(value)
        .map_err(|error| format!("the hook's `{key}` gave something unusable: {}", cause(error)))
}

impl Reader<'_> {
    fn value(&self, key: &str, expression: &Option<Expression>) -> Result<Value, String> {
        let input = |variable: &str| match variable {
            "payload" => Some(Input::Json(Cow::Borrowed(self.payload))),
            _ => Some(Value::from(self.name.as_str()).into()),
        };
        let value = expression.as_ref().map_or(Ok(Value::Null), |expression| expression.evaluate(input));
        value.map_err(|cause| format!("the hook's `{key}` failed: {cause}"))
    }

    fn get<T: DeserializeOwned>(&self, key: &str, expression: &Option<Expression>) -> Result<T, String> {
        typed(key, self.value(key, expression)?)
    }

    fn sequence(&self) -> Result<(u64, bool), String> {
        let value = self.value("sequence", &self.hook.sequence)?;
        let counted = value.as_u64().or_else(|| value.as_str()?.parse().ok()).map(|number| (number, false));
        let timed = || Some((u64::try_from(value.as_str()?.parse::<Timestamp>().ok()?.as_microsecond()).ok()?, true));
        counted
            .or_else(timed)
            .ok_or_else(|| "the hook's `sequence` gave neither a whole number nor an RFC 3339 time".into())
    }

    fn accounts(&self, key: &str, expression: &Option<Expression>) -> Result<Vec<String>, String> {
        let list = match self.value(key, expression)? {
            Value::Array(list) => list,
            one => vec![one],
        };
        let account = |value: Value| match value {
            Value::Number(number) => Ok(number.to_string()),
            Value::String(text) if text.len() <= MAX_ACCOUNT_BYTES => Ok(text),
            _ => Err(format!("the hook's `{key}` gave something that is not an account")),
        };
        let accounts: Vec<_> =
            list.into_iter().filter(|value| !value.is_null() && *value != "").map(account).collect::<Result<_, _>>()?;
        if accounts.len() > MAX_ACCOUNTS {
            Err(format!("the hook's `{key}` gave over {MAX_ACCOUNTS} accounts"))
        } else {
            Ok(accounts)
        }
    }

    /// A close often leaves the assignee out, so only an empty list or a named removal means nobody.
    fn last_assignees(&self) -> Option<Vec<String>> {
        let accounts = self.accounts("assignee", &self.hook.assignee).ok()?;
        let is_list = || self.value("assignee", &self.hook.assignee).is_ok_and(|value| value.is_array());
        let names_removal = || {
            self.accounts("unassigned", &self.hook.unassigned).is_ok_and(|all| all.iter().any(|one| one != EVERYONE))
        };
        (!accounts.is_empty() || is_list() || names_removal()).then_some(accounts)
    }

    /// A close of which the hook's `when` cannot tell whether it counts. It ends access, and moves no case on.
    fn uncertain_close(&self) -> Option<HookEvent> {
        self.get::<TicketState>("state", &self.hook.state).ok().filter(|state| state.is_closed())?;
        let ticket = typed("ticket", as_text(self.value("ticket", &self.hook.ticket).ok()?)).ok()?;
        let ((sequence, is_time), statement) =
            (self.sequence().ok()?, ReportedState::Closed(TicketState::Cancelled, None, None));
        Some(HookEvent { ticket, sequence, is_time, statement, last_assignees: None, assignment: None })
    }

    fn assignment_change(&self) -> Option<AssignmentChange> {
        let is_removal = match self.payload["action"].as_str().filter(|_| self.hook.preset == Some(Vendor::Github))? {
            "assigned" => false,
            "unassigned" => true,
            _ => return None,
        };
        let login = self.payload["assignee"]["login"].as_str().filter(|login| login.len() <= MAX_ACCOUNT_BYTES)?;
        Some(AssignmentChange { account: login.to_owned(), is_removal })
    }

    fn work(&self) -> Result<Option<TicketDetails>, String> {
        let hook = self.hook;
        let action = self.value("action", &hook.action)?;
        if action.is_null() || action == "" {
            return Ok(None);
        }
        let context: Option<JsonMap> = self.get("context", &hook.context)?;
        context
            .iter()
            .try_for_each(|context| check_limits(context, "the context"))
            .map_err(|error| error.to_string())?;
        Ok(Some(TicketDetails {
            action: typed("action", action)?,
            object: self.get("object", &hook.object)?,
            requester: self.accounts("requester", &hook.requester)?.into_iter().next(),
            context,
            ttl: self.get("ttl", &hook.ttl)?,
            process: self.get("process", &hook.process)?,
            task: self.get("task", &hook.task)?,
            case: typed("case", as_text(self.value("case", &hook.case)?))?,
            starts_at: self.get("starts_at", &hook.starts_at)?,
            group: self.group()?,
            source_ticket: None,
        }))
    }

    fn group(&self) -> Result<Option<ObjectRef>, String> {
        let value = Some(self.value("group", &self.hook.group)?).filter(|value| *value != "").unwrap_or_default();
        match typed::<Option<ObjectRef>>("group", value)?.zip(self.hook.groups.as_ref()) {
            Some((group, groups)) if group.kind() != groups.kind.as_str() => {
                Err(format!("the hook's `group` gave `{group}`, which is no `{}`", groups.kind))
            }
            found => Ok(found.map(|(group, _)| group)),
        }
    }

    fn statement(&self) -> Result<ReportedState, String> {
        let hook = self.hook;
        match self.get("state", &hook.state)? {
            TicketState::Open | TicketState::Assigned => {}
            TicketState::Expired => return Err("the hook's `state` must be `open`, `completed` or `cancelled`".into()),
            closed => {
                return Ok(ReportedState::Closed(
                    closed,
                    self.work().ok().flatten(),
                    self.get("outcome", &hook.outcome).ok(),
                ));
            }
        }
        let Some(work) = self.work()? else { return Ok(ReportedState::NoWork) };
        let (assignees, mut unassigned) =
            (self.accounts("assignee", &hook.assignee)?, self.accounts("unassigned", &hook.unassigned)?);
        // A sender that never says who lost a ticket leaves open whether "nobody" came before or after an assignment.
        if hook.unassigned.is_none() && assignees.is_empty() {
            unassigned.push(EVERYONE.into());
        }
        Ok(ReportedState::Open { work, assignees, unassigned })
    }
}
