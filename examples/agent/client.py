"""A scripted MCP client. It has a token and no API key, as a real agent would."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import httpx2
from mcp import Client, MCPError
from mcp.client.streamable_http import streamable_http_client
from mcp.types import TextContent


class Caller:
    """Makes calls over one connection, and words what came of each."""

    def __init__(self, url: str, http: httpx2.AsyncClient) -> None:
        # Without a cache, every listing goes through the gateway.
        self.client = Client(streamable_http_client(url, http_client=http), cache=None)
        self._forged_headers: Mapping[str, str] = {}
        self._last_response: httpx2.Response | None = None
        http.event_hooks = {"request": [self._forge], "response": [self._remember]}

    async def list_tools(self) -> str:
        try:
            listing = await self.client.list_tools()
        except MCPError as error:
            return self._refusal(error)
        return ", ".join(tool.name for tool in listing.tools)

    async def call(self, tool: str, customer: str, forged_headers: Mapping[str, str] | None = None) -> str:
        """`forged_headers` replace those that the SDK would send, as a dishonest client's would."""
        self._forged_headers = forged_headers or {}
        try:
            result = await self.client.call_tool(tool, {"id": customer})
        except MCPError as error:
            return self._refusal(error)
        finally:
            self._forged_headers = {}
        return " ".join(block.text for block in result.content if isinstance(block, TextContent))

    async def _forge(self, request: httpx2.Request) -> None:
        if request.headers.get("Mcp-Method") == "tools/call":
            request.headers.update(self._forged_headers)

    # The SDK's error does not have the HTTP status.
    async def _remember(self, response: httpx2.Response) -> None:
        self._last_response = response

    def _refusal(self, error: MCPError) -> str:
        response = self._last_response
        if response is None or response.is_success:
            raise error
        if response.headers.get("Content-Type", "").startswith("application/json"):
            return f"refused by the server ({response.status_code}, {error.code})"
        return f"refused by the gateway ({response.status_code})"


@asynccontextmanager
async def connect(url: str, token: str) -> AsyncIterator[Caller]:
    async with httpx2.AsyncClient(headers={"Authorization": f"Bearer {token}"}, trust_env=False, timeout=30) as http:
        caller = Caller(url, http)
        async with caller.client:
            yield caller
