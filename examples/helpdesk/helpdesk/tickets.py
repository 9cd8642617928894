"""The pages for tickets. The app's key may change any ticket, so the app must check who asks."""

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import select

from . import assignments, hallpass
from .database import MAX_ID, Customer, Ticket, User, db
from .identity import current_user

MAX_TITLE = 200

pages = Blueprint("tickets", __name__, url_prefix="/tickets")


@pages.get("")
def index() -> str:
    query = select(Ticket).order_by(Ticket.is_closed, Ticket.id)
    may_manage = is_supervisor()
    if not may_manage:
        query = query.where(Ticket.assignee_id == current_user().id)
    return render_template(
        "tickets.html",
        tickets=db.scalars(query).all(),
        may_manage=may_manage,
        users=db.scalars(select(User).order_by(User.name)).all(),
        customers=db.scalars(select(Customer).order_by(Customer.name)).all(),
        max_title=MAX_TITLE,
    )


@pages.post("")
def create() -> ResponseReturnValue:
    if not is_supervisor():
        abort(403, "Only a supervisor may open a ticket.")
    title = request.form["title"].strip()
    if not 0 < len(title) <= MAX_TITLE:
        abort(400, f"A title has 1 to {MAX_TITLE} characters.")
    customer = db.get(Customer, request.form["customer"]) or abort(400, "There is no such customer.")
    db.add(Ticket(title=title, customer=customer))
    db.commit()
    return redirect(url_for(".index"), 303)


@pages.post(f"/<int(max={MAX_ID}):ticket_id>/assign")
def assign(ticket_id: int) -> ResponseReturnValue:
    if not is_supervisor():
        abort(403, "Only a supervisor may assign a ticket.")
    assignee_id = request.form["assignee"] or None
    if assignee_id and not db.get(User, assignee_id):
        abort(400, "There is no such user.")
    ticket = db.get(Ticket, ticket_id) or abort(404)
    if ticket.is_closed:
        abort(409, "This ticket is closed.")
    assignments.assign(ticket, assignee_id)
    return redirect(url_for(".index"), 303)


@pages.post(f"/<int(max={MAX_ID}):ticket_id>/close")
def close(ticket_id: int) -> ResponseReturnValue:
    ticket = db.get(Ticket, ticket_id) or abort(404)
    if ticket.assignee_id != current_user().id and not is_supervisor():
        abort(403, "Only its assignee or a supervisor may close a ticket.")
    if not ticket.is_closed:
        assignments.close(ticket)
    return redirect(url_for(".index"), 303)


def is_supervisor() -> bool:
    return bool(hallpass.allowed_among(current_user().id, "manage", "desk", ["main"]))
