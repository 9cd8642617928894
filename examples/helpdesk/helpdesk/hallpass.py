"""All that the app says to Hallpass. Its API key needs the scopes `decide` and `tickets`."""

import os
from collections.abc import Sequence
from typing import Any

import httpx
from cerbos.sdk.model import PlanResourcesResponse

client = httpx.Client(
    base_url=os.environ["HALLPASS_SERVER"],
    headers={"Authorization": f"Bearer {os.environ['HALLPASS_API_KEY']}"},
    timeout=10,
)


class HallpassError(Exception):
    """Hallpass gave no answer, or refused the call. A write may have happened all the same."""


def call(method: str, path: str, body: dict[str, Any]) -> Any:  # noqa: ANN401
    try:
        response = client.request(method, path, json=body)
        if response.status_code != httpx.codes.OK:
            raise HallpassError(f"{method} {path}: {response.status_code} {response.text}")
        return response.json()
    except (httpx.HTTPError, ValueError) as error:
        raise HallpassError(f"{method} {path}: {error}") from error


def question(user_id: str, operation: str) -> dict[str, Any]:
    return {"subject": {"type": "user", "id": user_id}, "action": {"name": operation}}


def plan(user_id: str, operation: str, kind: str) -> PlanResourcesResponse:
    """The condition that a row must meet, in the form that Cerbos's adapters take."""
    answer = call("POST", "/v1/filter", {**question(user_id, operation), "resource": {"type": kind}})
    return PlanResourcesResponse.from_dict(answer)  # type: ignore[attr-defined, no-any-return]


def allowed_among(user_id: str, operation: str, kind: str, ids: Sequence[int | str]) -> list[int | str]:
    """Fails unless every id could be decided, so that an outage is never shown as a denial."""
    if not ids:
        return []
    items = [{"resource": {"type": kind, "id": str(key)}} for key in ids]
    answer = call("POST", "/access/v1/evaluations", {**question(user_id, operation), "evaluations": items})
    for result in answer["evaluations"]:
        if error := result.get("context", {}).get("error"):
            raise HallpassError(f"no decision on {operation}: {error}")
    return [key for key, result in zip(ids, answer["evaluations"], strict=True) if result["decision"] is True]


def put_ticket(ticket_id: int, customer_id: str, assignee_id: str | None, sequence: int) -> None:
    body = {"action": "help_customer", "object": f"customer:{customer_id}", "sequence": sequence}
    if assignee_id is not None:
        body["assignee"] = f"user:{assignee_id}"
    call("PUT", f"/v1/tickets/HELP-{ticket_id}", body)


def complete_ticket(ticket_id: int, sequence: int) -> None:
    call("POST", f"/v1/tickets/HELP-{ticket_id}/complete", {"sequence": sequence})
