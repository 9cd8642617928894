"""Prints the ids of the orders that Cerbos's published adapter selects: select_by_plan.py DATABASE PLANS.

PLANS is a JSON list of answers from /v1/filter. Neither they nor the adapter are changed.
"""

import json
import sys

from cerbos.sdk.model import PlanResourcesResponse
from cerbos_sqlalchemy import get_query
from sqlalchemy import MetaData, String, Table, cast, create_engine, select

database, plans = sys.argv[1:]
engine = create_engine(f"sqlite:///{database}")
orders = Table("orders", MetaData(), autoload_with=engine)
text_ids = [cast(orders.c.id, String).label("text_id"), cast(orders.c.customer_id, String).label("text_customer")]
rows = select(orders, *text_ids).subquery("order_rows")
columns = {
    "request.resource.id": rows.c.text_id,
    "request.resource.attr.parent.customer": rows.c.text_customer,
    **{f"request.resource.attr.{name}": rows.c[name] for name in ["amount", "paid", "region"]},
}

with engine.connect() as connection:
    queries = [get_query(PlanResourcesResponse.from_dict(plan), rows, columns) for plan in json.loads(plans)]
    print(json.dumps([sorted(row.id for row in connection.execute(query)) for query in queries]))
