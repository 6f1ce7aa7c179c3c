"""The API's schema, generated from the records' own declarations."""

import re
from datetime import date
from functools import cache
from importlib.metadata import version
from typing import Any

import msgspec
from msgspec import Struct

from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.events import Event
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import Risk, Summary
from streamgchmm.stream.wire.plan import Plan
from streamgchmm.web.recording.posted import Accepted, Refused

LIMIT, MOST_PEOPLE = 100, 10_000


class PeoplePage(Struct):
    """`next` is the address of the next page, or null on the last."""

    people: list[Risk]
    next: str | None


class DayRisk(Struct):
    day: date
    risk: float


class RiskWithHistory(Risk, kw_only=True):
    """`history` has the final risks of the last 28 days as they were published, oldest first.

    `chart` is null if nothing is recorded of them, or if the server may not read charts.
    """

    history: list[DayRisk]
    chart: Chart | None


class Problem(Struct):
    error: str


_ROUTES: dict[str, tuple[str, Any]] = {
    "/communities": ("Each community's latest summary, the worst first", list[Summary]),
    "/communities/{community}/plan": ("The latest final plan", Plan),
    "/communities/{community}/live": ("The plan as it stands now", Live),
    "/communities/{community}/people": ("Everyone's latest risk record, highest first", PeoplePage),
    "/communities/{community}/people/{person}": ("One person's latest risk record", RiskWithHistory),
}
_PROBLEMS = {
    "400": "A parameter is not valid",
    "401": "The token is missing or wrong",
    "403": "The token is for other communities",
    "404": "There is no such community, person or plan",
    "429": "Too many wrong tokens",
    "503": "The results are being read, or cannot be reached",
}
_WRITE_PROBLEMS = {
    "401": _PROBLEMS["401"],
    "403": "The token may not write to this community, or the server may not write at all",
    "409": "The Idempotency-Key came before with another body",
    "413": "The body is too large",
    "429": "Too many requests",
    "503": "Kafka did not confirm the write",
    "507": "The site's disk is full, or cannot be written",
}
_PAGING = [
    {
        "name": "limit",
        "in": "query",
        "description": f"A page holds at most {MOST_PEOPLE} people.",
        "schema": {"type": "integer", "minimum": 1, "default": LIMIT},
    },
    {"name": "after", "in": "query", "description": "As given in `next`.", "schema": {"type": "string"}},
]


@cache
def schema(writes: bool) -> dict[str, Any]:
    """The write route is in it only where there is somewhere to write."""
    kinds = [kind for _, kind in _ROUTES.values()]
    (problem, events, stored, refused, *bodies), components = msgspec.json.schema_components(
        [Problem, Event | list[Event], Accepted, Refused, *kinds], ref_template="#/components/schemas/{name}"
    )

    def response(description: str, body: object) -> dict[str, Any]:
        return {"description": description, "content": {"application/json": {"schema": body}}}

    problems = {status: response(meaning, problem) for status, meaning in _PROBLEMS.items()}
    paths = {}
    for (path, (summary, kind)), body in zip(_ROUTES.items(), bodies, strict=True):
        names = re.findall(r"{(\w+)}", path)
        parameters = [
            {"name": n, "in": "path", "required": True, "schema": {"type": "string"}} for n in names
        ]
        paths[f"/api/v1{path}"] = {
            "get": {
                "summary": summary,
                "parameters": parameters + _PAGING * (kind is PeoplePage),
                "responses": {"200": response(summary, body)} | problems,
            }
        }
    if writes:
        paths["/api/v1/communities/{community}/events"] = {
            "post": {
                "summary": "Record one event or a list. One with no date is of today.",
                "parameters": [
                    {"name": "community", "in": "path", "required": True, "schema": {"type": "string"}},
                    {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string"}},
                ],
                "requestBody": {"required": True, "content": {"application/json": {"schema": events}}},
                "responses": {
                    "202": response("All are stored durably", stored),
                    "400": response("Nothing is stored, for these faults", refused),
                }
                | {status: response(meaning, problem) for status, meaning in _WRITE_PROBLEMS.items()},
            }
        }
    return {
        "openapi": "3.1.0",
        "info": {"title": "streamgchmm", "version": version("streamgchmm")},
        "servers": [{"url": "../.."}],  # from this document, so that it holds under a proxy's sub-path
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
