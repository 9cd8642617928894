"""Fills a new database: python -m helpdesk.sample_data GRAPH. Users and customers are those of the graph."""

import json
import sys
from pathlib import Path

from .database import Base, Customer, Order, Ticket, User, db, engine

ORDERS = [
    (1001, "harbour", "Mooring rope", 4_500),
    (1002, "harbour", "Anchor winch", 89_000),
    (1003, "meadow", "Fence posts", 7_200),
    (1004, "harbour", "Deck lamp", 10_000),
    (1005, "meadow", "Water pump", 31_050),
]
TICKETS = [("harbour", "The delivery came wet"), ("meadow", "The pump is too loud")]


def fill(graph: Path) -> None:
    with engine.connect() as connection:
        # So that Hallpass can read while the app writes.
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    Base.metadata.create_all(engine)
    for entry in json.loads(graph.read_text())["objects"]:
        kind, _, key = entry["id"].partition(":")
        if model := {"user": User, "customer": Customer}.get(kind):
            db.add(model(id=key, name=entry["attributes"]["name"]))
    db.add_all(Order(id=key, customer_id=customer, item=item, cents=cents) for key, customer, item, cents in ORDERS)
    db.add_all(Ticket(customer_id=customer, title=title) for customer, title in TICKETS)
    db.commit()


if __name__ == "__main__":
    fill(Path(sys.argv[1]))
