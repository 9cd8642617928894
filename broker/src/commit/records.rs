//! From what a batch staged to the writes of its commit.

use hallpass_metadata::TicketId;
use jiff::Timestamp;
use serde_json::json;

use crate::engine::transaction::Staged;
use crate::model::{
    Change, Error, FIRST_FORMAT, Remint, SECOND_FORMAT, Table, Ticket, TicketRecord, TicketState, Write, archive_key,
    decode_change, remint_key, setting, ticket_index_keys, to_json,
};
use crate::state::replica::Replica;

/// The writes of one transaction, and what a replica that reads them from the log makes of them.
pub(super) struct Effects {
    pub writes: Vec<Write>,
    pub changes: Vec<Change>,
}

pub(super) fn into_effects(staged: Staged, replica: &Replica, now: Timestamp) -> Result<Effects, Error> {
    let Staged { tickets, archive, mut writes, events, deleted_events, format, .. } = staged;
    // In the same commit as what needs it, so that an older broker can never read the one without the other.
    if format > replica.format.max(FIRST_FORMAT) {
        writes.push(Write::Put { table: Table::Settings, key: setting::FORMAT.into(), value: to_json(&format) });
        writes.push(Write::Format(format));
    }
    // Tickets are at hand, and need not be read back from their text.
    let mut changes = Vec::new();
    for (id, [before, after]) in tickets {
        let stored = replica.remints.get(&id).copied().unwrap_or_default();
        let both = before.as_deref().zip(after.as_deref()).filter(|_| format.max(replica.format) >= SECOND_FORMAT);
        if let Some((remint, after)) = both.and_then(|(old, new)| Some((Remint::between(old, new, stored)?, new))) {
            write_remint(&after.ticket, stored.records, &remint, &mut writes);
            continue;
        }
        for number in 0..stored.records {
            writes.push(Write::Delete { table: Table::Settings, key: remint_key(&id, number) });
            writes.push(Write::HideTuples { ticket: shown_remint(&id, number) });
        }
        write_ticket(before.as_deref(), after.as_deref(), &mut writes);
        changes.push(Change::Ticket(id, after.filter(|record| !record.ticket.state.is_closed())));
    }
    writes.extend(archive.into_iter().map(|(key, value)| match value {
        Some(value) => Write::Put { table: Table::Archive, key, value },
        None => Write::Delete { table: Table::Archive, key },
    }));
    replica.audit.extend(events, deleted_events, now, &mut writes)?;
    for write in &writes {
        changes.extend(match write {
            Write::Put { table, key, value } if *table != Table::Tickets => decode_change(*table, key, Some(value))?,
            Write::Delete { table, key } if *table != Table::Tickets => decode_change(*table, key, None)?,
            _ => None,
        });
    }
    Ok(Effects { writes, changes })
}

/// No ticket's id has a tab.
fn shown_remint(id: &TicketId, number: u32) -> String {
    format!("{id}\t{number}")
}

fn write_remint(ticket: &Ticket, number: u32, remint: &Remint, writes: &mut Vec<Write>) {
    writes.push(Write::Put { table: Table::Settings, key: remint_key(&ticket.id, number), value: to_json(remint) });
    let tuples = to_json(&json!({"granted": remint.granted, "revoked": remint.revoked}));
    let shown = shown_remint(&ticket.id, number);
    writes.extend(ticket.expires_at.map(|until| Write::ShowTuples { ticket: shown, tuples, until }));
}

fn place(ticket: &Ticket) -> (Table, String) {
    if ticket.state.is_closed() {
        (Table::Archive, archive_key(&ticket.id))
    } else {
        (Table::Tickets, ticket.id.to_string())
    }
}

/// Adds the writes that turn the stored record into the new one.
pub(crate) fn write_ticket(stored: Option<&TicketRecord>, new: Option<&TicketRecord>, writes: &mut Vec<Write>) {
    let new_state = new.map(|record| record.ticket.state);
    if let Some(TicketRecord { ticket, .. }) = stored {
        if new_state.map(TicketState::is_closed) != Some(ticket.state.is_closed()) {
            let (table, key) = place(ticket);
            writes.push(Write::Delete { table, key });
        }
        if ticket.state.is_closed() {
            writes.extend(ticket_index_keys(ticket).map(Write::Unindex));
        }
        if ticket.state == TicketState::Assigned && new_state != Some(TicketState::Assigned) {
            writes.push(Write::HideTuples { ticket: ticket.id.to_string() });
        }
    }
    let Some(record @ TicketRecord { ticket, .. }) = new else { return };
    let (table, key) = place(ticket);
    writes.push(Write::Put { table, key, value: to_json(record) });
    if ticket.state.is_closed() {
        writes.extend(ticket_index_keys(ticket).map(Write::Index));
    }
    if let Some(until) = ticket.expires_at.filter(|_| ticket.state == TicketState::Assigned) {
        writes.push(Write::ShowTuples { ticket: ticket.id.to_string(), tuples: to_json(&ticket.tuples), until });
    }
}
