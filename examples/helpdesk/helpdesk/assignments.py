"""Changes a ticket here and in Hallpass, where no transaction spans both.

Access is taken away before the app's commit, and given after it. So whichever step fails, nobody has access that the
app does not show. Each call carries a new version as its `sequence`, so Hallpass ignores one that arrives late.
"""

from . import hallpass
from .database import Ticket, db


def assign(ticket: Ticket, assignee_id: str | None) -> None:
    hallpass.put_ticket(ticket.id, ticket.customer_id, None, sequence=save(ticket))
    ticket.assignee_id = assignee_id
    hallpass.put_ticket(ticket.id, ticket.customer_id, assignee_id, sequence=save(ticket))


def close(ticket: Ticket) -> None:
    hallpass.complete_ticket(ticket.id, sequence=save(ticket))
    ticket.is_closed = True
    save(ticket)


def save(ticket: Ticket) -> int:
    """Commits the ticket under a new version, and returns that."""
    ticket.version += 1
    db.commit()
    return ticket.version
