//! Deliveries from ticket systems, which repeat, reorder and lose their events.

pub(crate) mod accounts;
mod completion;
pub(crate) mod event;
mod following;
pub(crate) mod history;
mod merging;
pub(crate) mod payload;
pub(crate) mod related;
mod resolver;
pub(crate) mod retrying;
mod revocation;
pub(crate) mod signature;
mod team;

use hallpass_metadata::{Hook, Label, Policy};

use self::event::HookEvent;
use self::following::HookedTicket;
use super::ticket::lifecycle::Lifecycle;
use crate::model::{Delivery, Error, ErrorKind};

pub(crate) fn find_hook<'p>(policy: &'p Policy, name: &Label) -> Result<&'p Hook, Error> {
    policy.hook(name.as_str()).ok_or_else(|| ErrorKind::NotFound.because("there is no hook of this name"))
}

/// A rehearsal goes through every step and then drops what it staged.
pub(crate) fn receive(
    lifecycle: &mut Lifecycle<'_, '_, '_>,
    name: &Label,
    hook: &Hook,
    event: &HookEvent,
    is_rehearsal: bool,
) -> Result<Delivery, Error> {
    let target = HookedTicket { name, hook, id: &event.ticket };
    let mut delivery = target.receive(lifecycle, event)?;
    let transaction = &mut *lifecycle.transaction;
    delivery.ticket = transaction.ticket(&event.ticket)?.map(|record| record.ticket.clone().seen_at(transaction.now));
    if is_rehearsal {
        transaction.discard();
    }
    Ok(delivery)
}
