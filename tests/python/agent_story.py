"""Runs examples/agent on free ports, and checks what came of each step.

agent_story.py HALLPASS
"""

import os
import socket
import subprocess
import sys
from pathlib import Path

RUN = Path(__file__).resolve().parents[2] / "examples/agent/run"
FORBIDDEN = "refused by the gateway (403)"
UNAUTHORIZED = "refused by the gateway (401)"
MISMATCH = "refused by the server (400, -32020)"


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [it.getsockname()[1] for it in sockets]
    for it in sockets:
        it.close()
    return ports


def sections(printed: str) -> dict[str, list[str]]:
    """The indented lines under each heading, with runs of spaces as one."""
    found: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in printed.splitlines():
        if line.startswith(" "):
            lines.append(" ".join(line.split()))
        else:
            lines = found.setdefault(line, [])
    return found


def expected(site: str, broker: str) -> dict[str, list[str]]:
    return {
        "Without a token": [
            f"POST: 401, see {site}/.well-known/oauth-protected-resource/mcp",
            f"resource: {site}/mcp",
            f"tokens come from: {broker}",
        ],
        "The routes against the server's tools": [
            "bound delete_customer: `id` by `mcp-param-id` in routes[4]",
            "bound get_customer: `id` by `mcp-param-id` in routes[2]",
            "bound refund_last_order: `id` by `mcp-param-id` in routes[3]",
        ],
        "The agent, while Ana holds the ticket for acme": [
            "list the tools: get_customer, refund_last_order, delete_customer",
            "read the ticket's customer: Acme Ltd",
            "read its branch acme-köln: Acme Köln GmbH",
            f"read another customer: {FORBIDDEN}",
            f"delete, which is outside the ticket: {FORBIDDEN}",
            f"refund, which is kept from agents: {FORBIDDEN}",
            f"acme in the header, globex in the body: {MISMATCH}",
            f"read in the header, delete in the body: {MISMATCH}",
            f"read acme in an old protocol version: {FORBIDDEN}",
        ],
        "Ana herself": ["refund: refunded Acme Ltd"],
        "The agent, after the close": [
            f"read the ticket's customer: {UNAUTHORIZED}",
            f"list the tools: {UNAUTHORIZED}",
        ],
        "What ran on the server": [
            "get_customer(acme) by agent:helper for user:ana",
            "get_customer(acme-köln) by agent:helper for user:ana",
            "refund_last_order(acme) by user:ana",
        ],
        "The ticket's usage": [
            "refund customer:acme by user:ana: 1 allowed, 0 denied",
            "delete customer:acme by agent:helper for user:ana: 0 allowed, 1 denied",
            # One honest call, and two with forged headers, each of which the SDK sends twice.
            "read customer:acme by agent:helper for user:ana: 5 allowed, 0 denied",
            "read customer:acme-köln by agent:helper for user:ana: 1 allowed, 0 denied",
            "read customer:globex by agent:helper for user:ana: 0 allowed, 1 denied",
            "refund customer:acme by agent:helper for user:ana: 0 allowed, 1 denied",
        ],
    }


def main(hallpass: str) -> None:
    site, server, broker = ports = free_ports(3)
    settings = {
        "AGENT_PORT": str(site),
        "AGENT_SERVER_PORT": str(server),
        "AGENT_BROKER_PORT": str(broker),
        "AGENT_HALLPASS": str(Path(hallpass).resolve()),
        "AGENT_PYTHON": sys.executable,
    }
    printed = subprocess.check_output([RUN], env=os.environ | settings, encoding="utf-8")
    found, wanted = sections(printed), expected(f"http://127.0.0.1:{site}", f"http://127.0.0.1:{broker}")
    assert list(found) == list(wanted), printed
    for heading, lines in wanted.items():
        assert found[heading] == lines, "\n".join([f"{heading} should be:", *lines, "and the story was:", printed])
    for port in ports:
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", port)) != 0, f"port {port} is still in use"


if __name__ == "__main__":
    main(*sys.argv[1:])
