"""An MCP server for customer records. It checks no permission, so only the gateway may reach it.

Usage: server.py PORT JOURNAL
"""

import sys
from pathlib import Path
from typing import Annotated

from mcp.server.mcpserver import Context, MCPServer
from pydantic import Field

# The mark makes the client repeat the argument in `Mcp-Param-Id`, and makes the SDK refuse a call in which they differ.
CustomerId = Annotated[str, Field(json_schema_extra={"x-mcp-header": "Id"})]

customers = {"acme": "Acme Ltd", "acme-köln": "Acme Köln GmbH", "globex": "Globex Inc"}
server = MCPServer("customers")
port, journal = int(sys.argv[1]), Path(sys.argv[2])


def record(context: Context, tool: str, customer: str) -> None:
    headers = context.headers or {}
    holder, agent = headers.get("x-hallpass-subject"), headers.get("x-hallpass-actor")
    with journal.open("a", encoding="utf-8") as file:
        print(f"{tool}({customer}) by {agent} for {holder}" if agent else f"{tool}({customer}) by {holder}", file=file)


@server.tool()
async def get_customer(id: CustomerId, context: Context) -> str:
    """Gives a customer's name."""
    record(context, "get_customer", id)
    return customers[id]


@server.tool()
async def refund_last_order(id: CustomerId, context: Context) -> str:
    """Pays back a customer's last order."""
    record(context, "refund_last_order", id)
    return f"refunded {customers[id]}"


@server.tool()
async def delete_customer(id: CustomerId, context: Context) -> str:
    """Deletes a customer."""
    record(context, "delete_customer", id)
    return f"deleted {customers.pop(id)}"


if __name__ == "__main__":
    server.run("streamable-http", host="127.0.0.1", port=port, json_response=True)
