//! The counts that a broker has not written yet.

use std::fmt::Write;

use foldhash::HashMap;
use hallpass_metadata::{ObjectRef, TicketId};
use jiff::Timestamp;

use crate::model::{AccessRequest, Decision, RowCount, Tally, UsageRecordName, day_of, overflow_row};

/// Beyond this, a ticket's further uses are only summed up. That takes a store that has been down for long.
const MAX_ROWS: usize = 100_000;
const MAX_HOLDER_ROWS: usize = 1_000_000;
pub(super) const COVERED: &str = "covered";
pub(super) const OF_ACTION: &str = "action";
pub(super) const OF_ROLE: &str = "role";

pub(crate) type Rows = HashMap<Box<str>, Tally>;

/// The ticket that a token names, with when it was created, and the token's agent.
pub(crate) type TokenUse<'a> = (&'a TicketId, Timestamp, Option<&'a ObjectRef>);

#[derive(Default)]
pub(crate) struct Counts {
    /// Of tickets and of days.
    rows: Rows,
    /// Of subjects. A busy broker has many, and nobody needs them within seconds.
    holders: Rows,
    ticket_rows: HashMap<TicketId, RowCount>,
    /// Reused, so that a row that is known costs no allocation.
    key: String,
}

fn add_to_known(rows: &mut Rows, key: &str, tally: Tally) -> bool {
    rows.get_mut(key).map(|known| known.add(tally)).is_some()
}

fn add_row(rows: &mut Rows, key: &str, tally: Tally) {
    if !add_to_known(rows, key, tally) {
        rows.insert(key.into(), tally);
    }
}

impl Counts {
    /// Without a token, a denial belongs to a ticket only if that gave the request and a prohibition took it away.
    pub(crate) fn add(
        &mut self,
        request: &AccessRequest,
        decision: &Decision,
        token: Option<TokenUse<'_>>,
        now: Timestamp,
    ) {
        let (tally, basis) = (Tally::one(decision.is_allowed(), now), decision.given_by.as_ref());
        let (subject, operation) = (&request.subject.id, request.operation.as_str());
        if let Some((id, created_at, agent)) = token.or(basis.map(|it| (&it.id, it.created_at, None))) {
            self.begin_key(UsageRecordName::Ticket(id));
            let _ = write!(self.key, "{}", created_at.as_microsecond());
            let agent = agent.map_or("", ObjectRef::as_str);
            self.key.extend(["\t", subject.as_str(), "\t", agent, "\t", operation, "\t", request.resource.id.as_str()]);
            self.add_to_ticket(id, tally);
        }
        let covered = if basis.is_some() { COVERED } else { "" };
        let of_ticket = basis.filter(|_| decision.is_allowed()).map(|it| (OF_ACTION, it.action.as_str(), it.grant));
        let of_roles =
            decision.roles.iter().zip(&decision.role_grants).map(|(role, grant)| (OF_ROLE, role.as_str(), *grant));
        for (kind, owner, grant) in of_ticket.into_iter().chain(of_roles) {
            self.begin_key(UsageRecordName::Day(day_of(now)));
            let _ = write!(self.key, "{kind}\t{owner}\t{grant:x}\t{operation}\t{covered}");
            add_row(&mut self.rows, &self.key, tally);
        }
        for role in &decision.roles {
            self.begin_key(UsageRecordName::Subject(subject));
            self.key.extend([role.as_str(), "\t", covered]);
            if !add_to_known(&mut self.holders, &self.key, tally) && self.holders.len() < MAX_HOLDER_ROWS {
                self.holders.insert(self.key.as_str().into(), tally);
            }
        }
    }

    fn begin_key(&mut self, record: UsageRecordName<'_>) {
        self.key.clear();
        record.write_to(&mut self.key);
        self.key.push('\n');
    }

    fn add_to_ticket(&mut self, id: &TicketId, tally: Tally) {
        if add_to_known(&mut self.rows, &self.key, tally) {
            return;
        }
        if self.rows.len() >= MAX_ROWS || !self.ticket_rows.entry(id.clone()).or_default().admits(tally) {
            let (record, row) = self.key.split_once('\n').unwrap_or_default();
            let length = record.len() + 1 + overflow_row(record, row).map_or(0, str::len);
            self.key.truncate(length);
        }
        add_row(&mut self.rows, &self.key, tally);
    }

    /// Leaves the rows of subjects if there are more than `max_holders`.
    pub(crate) fn take(&mut self, max_holders: usize) -> [Rows; 2] {
        // Sized like the last, or each would have to grow again while decisions wait for it.
        let empty_like = |rows: &Rows| Rows::with_capacity_and_hasher(rows.len(), Default::default());
        self.ticket_rows.clear();
        let (rows, holders) = (empty_like(&self.rows), &mut self.holders);
        let holders = if holders.len() <= max_holders { std::mem::take(holders) } else { Rows::default() };
        [std::mem::replace(&mut self.rows, rows), holders]
    }
}
