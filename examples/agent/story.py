"""One ticket from assignment to close. It plays the task-list app, which has the limited key, and directs the agent.

Usage: story.py HALLPASS URL POLICY JOURNAL
"""

import asyncio
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import httpx2

from client import Caller, connect

TICKET = "T-1"
USAGE_TIMEOUT_SECONDS = 30
binary, url, policy, journal = sys.argv[1:]


def hallpass(*arguments: str, **environment: str) -> str:
    return subprocess.check_output([binary, *arguments], env=os.environ | environment, encoding="utf-8").strip()


def say(step: str, outcome: str) -> None:
    print(f"  {step + ':':<39} {outcome}")


def knock_without_a_token() -> None:
    print("Without a token")
    with httpx2.Client(trust_env=False) as http:
        response = http.post(url)
        address = re.search(r'resource_metadata="([^"]+)"', response.headers.get("WWW-Authenticate", ""))
        if address is None:
            sys.exit(f"The answer {response.status_code} names no metadata.")
        say("POST", f"{response.status_code}, see {address[1]}")
        metadata = http.get(address[1]).raise_for_status().json()
    say("resource", metadata["resource"])
    say("tokens come from", ", ".join(metadata["authorization_servers"]))


def check_routes(token: str) -> None:
    print("The routes against the server's tools")
    for line in hallpass("route", "mcp", url, "--policy", policy, "--strict", HALLPASS_MCP_TOKEN=token).splitlines():
        print(f"  {line}")


async def work(agent: Caller) -> None:
    print("The agent, while Ana holds the ticket for acme")
    # The SDK learns from the listing which arguments to repeat in headers.
    say("list the tools", await agent.list_tools())
    say("read the ticket's customer", await agent.call("get_customer", "acme"))
    say("read its branch acme-köln", await agent.call("get_customer", "acme-köln"))
    say("read another customer", await agent.call("get_customer", "globex"))
    say("delete, which is outside the ticket", await agent.call("delete_customer", "acme"))
    say("refund, which is kept from agents", await agent.call("refund_last_order", "acme"))

    other_id, other_tool = {"Mcp-Param-Id": "acme"}, {"Mcp-Name": "get_customer"}
    say("acme in the header, globex in the body", await agent.call("get_customer", "globex", other_id))
    say("read in the header, delete in the body", await agent.call("delete_customer", "acme", other_tool))
    old_version = {"MCP-Protocol-Version": "2025-11-25"}
    say("read acme in an old protocol version", await agent.call("get_customer", "acme", old_version))


async def refund_as_holder() -> None:
    print("Ana herself")
    async with connect(url, hallpass("ticket", "token", TICKET, "--no-roles", "--audience", url)) as ana:
        await ana.list_tools()
        say("refund", await ana.call("refund_last_order", "acme"))


async def try_after_close(agent: Caller) -> None:
    print("The agent, after the close")
    say("read the ticket's customer", await agent.call("get_customer", "acme"))
    say("list the tools", await agent.list_tools())


def read_usage() -> list[dict[str, Any]]:
    """The broker writes usage every few seconds. Ana's own call is the last that counts, so this waits for it."""
    deadline = time.monotonic() + USAGE_TIMEOUT_SECONDS
    while True:
        rows: list[dict[str, Any]] = json.loads(hallpass("ticket", "usage", TICKET, "--json"))["items"]
        if any(not row.get("actor") for row in rows) or time.monotonic() > deadline:
            return rows
        time.sleep(0.2)


def show_records() -> None:
    print("What ran on the server")
    for line in Path(journal).read_text(encoding="utf-8").splitlines():
        print(f"  {line}")
    print("The ticket's usage")
    for row in read_usage():
        who = f"{row['actor']} for {row['subject']}" if row.get("actor") else row["subject"]
        print(f"  {row['operation']} {row['object']} by {who}: {row['allowed']} allowed, {row['denied']} denied")


async def main() -> None:
    knock_without_a_token()
    hallpass("ticket", "put", TICKET, "--action=help_customer", "--object=customer:acme", "--assignee=user:ana")
    token = hallpass("ticket", "token", TICKET, "--actor", "agent:helper", "--audience", url)
    check_routes(token)
    async with connect(url, token) as agent:
        await work(agent)
        await refund_as_holder()
        hallpass("ticket", "complete", TICKET)
        await try_after_close(agent)
    show_records()


if __name__ == "__main__":
    asyncio.run(main())
