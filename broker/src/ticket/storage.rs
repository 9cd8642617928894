//! Where a ticket's record lives: in the table that brokers load while it is live, in the archive once it is closed.

use hallpass_metadata::{ObjectRef, TicketId};

use super::model::{Ticket, TicketRecord, TicketState};
use crate::archive::retention_key;
use crate::replica::records::to_json;
use crate::store::{Table, Write};

pub(crate) const ARCHIVE_PREFIX: &str = "ticket/";

pub(crate) fn archive_key(id: &TicketId) -> String {
    format!("{ARCHIVE_PREFIX}{id}")
}

/// What the index keys of one list of closed tickets start with. The ticket's id follows.
pub(super) fn list_prefix(state: TicketState, object: Option<&ObjectRef>, assignee: Option<&ObjectRef>) -> String {
    match (object, assignee) {
        (Some(object), _) => format!("to\t{}\t{object}\t", state.as_str()),
        (_, Some(assignee)) => format!("ts\t{}\t{assignee}\t", state.as_str()),
        _ => format!("tc\t{}\t", state.as_str()),
    }
}

pub(crate) fn index_keys(ticket: &Ticket) -> impl Iterator<Item = String> {
    let by_object = ticket.object.as_ref().map(|object| (Some(object), None));
    let by_assignee = ticket.assignee.as_ref().map(|assignee| (None, Some(assignee)));
    let lists = [Some((None, None)), by_object, by_assignee].into_iter().flatten();
    let listed = lists.map(|(object, assignee)| list_prefix(ticket.state, object, assignee) + ticket.id.as_str());
    listed.chain([retention_key(ticket.updated_at, &archive_key(&ticket.id))])
}

fn place(ticket: &Ticket) -> (Table, String) {
    if ticket.state.is_closed() {
        (Table::Archive, archive_key(&ticket.id))
    } else {
        (Table::Tickets, ticket.id.to_string())
    }
}

/// Adds the writes that turn the stored record into the new one.
pub(crate) fn replace(stored: Option<&TicketRecord>, new: Option<&TicketRecord>, writes: &mut Vec<Write>) {
    let new_state = new.map(|record| record.ticket.state);
    if let Some(TicketRecord { ticket, .. }) = stored {
        if new_state.map(TicketState::is_closed) != Some(ticket.state.is_closed()) {
            let (table, key) = place(ticket);
            writes.push(Write::Delete { table, key });
        }
        if ticket.state.is_closed() {
            writes.extend(index_keys(ticket).map(Write::Unindex));
        }
        if ticket.state == TicketState::Assigned && new_state != Some(TicketState::Assigned) {
            writes.push(Write::HideTuples { ticket: ticket.id.to_string() });
        }
    }
    let Some(record @ TicketRecord { ticket, .. }) = new else { return };
    let (table, key) = place(ticket);
    writes.push(Write::Put { table, key, value: to_json(record) });
    if ticket.state.is_closed() {
        writes.extend(index_keys(ticket).map(Write::Index));
    }
    if let Some(until) = ticket.expires_at.filter(|_| ticket.state == TicketState::Assigned) {
        writes.push(Write::ShowTuples { ticket: ticket.id.to_string(), tuples: to_json(&ticket.tuples), until });
    }
}
