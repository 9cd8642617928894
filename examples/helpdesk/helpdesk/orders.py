"""The list through the filter, one order through the gateway, and refunds through the batch check."""

from cerbos_sqlalchemy import get_query
from flask import Blueprint, abort, render_template, request
from sqlalchemy import String, cast, select, update

from . import hallpass
from .database import MAX_ID, Order, db
from .identity import current_user

PAGE_SIZE = 50

# A filter's ids are text. The adapter takes only real columns, so the cast goes into a subquery.
ROWS = select(Order.id, cast(Order.id, String).label("text_id"), Order.customer_id, Order.cents).subquery("order_rows")
COLUMNS = {
    "request.resource.id": ROWS.c.text_id,
    "request.resource.attr.parent.customer": ROWS.c.customer_id,
    "request.resource.attr.cents": ROWS.c.cents,
}

pages = Blueprint("orders", __name__)


@pages.get("/")
def index() -> str:
    plan = hallpass.plan(current_user().id, "read", "order")
    readable = get_query(plan, ROWS, COLUMNS).with_only_columns(ROWS.c.id)  # type: ignore[arg-type]
    after = parse_id(request.args.get("after", "0"))
    query = select(Order).where(Order.id.in_(readable), Order.id > after).order_by(Order.id)
    orders = db.scalars(query.limit(PAGE_SIZE + 1)).all()
    return render_template("orders.html", orders=orders[:PAGE_SIZE], has_more=len(orders) > PAGE_SIZE)


@pages.get(f"/orders/<int(max={MAX_ID}):order_id>")
def show(order_id: int) -> str:
    """The gateway has already asked Hallpass about this order."""
    return render_template("order.html", order=db.get(Order, order_id) or abort(404))


@pages.post("/refunds")
def refund() -> str:
    # Parsed first, so that Hallpass is asked about the very ids that the update uses.
    chosen = sorted({parse_id(text) for text in request.form.getlist("order")})
    if not 0 < len(chosen) <= PAGE_SIZE:
        abort(400, f"Choose 1 to {PAGE_SIZE} orders.")
    allowed = hallpass.allowed_among(current_user().id, "refund", "order", chosen)
    change = update(Order).where(Order.id.in_(allowed), ~Order.is_refunded).values(is_refunded=True)
    refunded = set(db.scalars(change.returning(Order.id)))
    db.commit()
    return render_template("refunds.html", chosen=chosen, allowed=allowed, refunded=refunded)


def parse_id(text: str) -> int:
    if not (text.isdecimal() and len(text) < len(str(MAX_ID))):
        abort(400, "An order's id is a whole number.")
    return int(text)
