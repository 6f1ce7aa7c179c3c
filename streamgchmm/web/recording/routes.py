"""The routes that record: the API's, and those behind the page's forms."""

import asyncio
import re
import secrets
import time
from datetime import date
from functools import partial
from urllib.parse import unquote

import msgspec
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from streamgchmm.stream.wire.events import Retract
from streamgchmm.transport.journal.entries import Entry, Stored
from streamgchmm.transport.journal.undoing import can_undo, undoing
from streamgchmm.web.page.render import render
from streamgchmm.web.page.wording import day
from streamgchmm.web.recording import limits, log
from streamgchmm.web.recording.forms import FORMS, Answers, Unusable
from streamgchmm.web.recording.guard import (
    explained,
    idempotency,
    read_fields,
    require_community,
    require_writer,
    signature,
)
from streamgchmm.web.recording.posted import Accepted, Faults, Refused, posted_lines
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.recording.view import RecordingView
from streamgchmm.web.server.gate import read_body

_EFFECT_SECONDS = 1.5  # less than the server waits for requests when it stops; the page asks again
_LOOK_SECONDS = 0.05
_SAVED_BEFORE = "An earlier try was saved, with other answers. Close this, and check the person's log."


class Recording:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._rate = recorder, limits.for_entries()

    def routes(self) -> list[Route]:
        return [
            Route("/api/v1/communities/{community}/events", self._post_events, methods=["POST"]),
            Route("/form", self._form),
            Route("/record", self._record, methods=["POST"]),
            Route("/undo", self._undo, methods=["POST"]),
            Route("/effect", self._effect),
        ]

    async def _post_events(self, request: Request) -> Response:
        recorder, author = self._recorder, request.auth.name
        community = unquote(request.path_params["community"])
        require_writer(request, recorder)
        require_community(request, community)
        self._rate.admit(request.auth.digest)
        too_large = f"The body is over {limits.EVENTS_BYTES:,} bytes. Send the events in several requests."
        body = await read_body(request, limits.EVENTS_BYTES, too_large)
        try:
            with explained("That Idempotency-Key came before with another body. Give each request its own."):
                entry = await recorder.store(
                    lambda: Entry("api", author, posted_lines(body, community, author, recorder)),
                    *idempotency(request, community, request.headers.get("idempotency-key"), body),
                )
        except Faults as found:
            refusal = Refused("Nothing was stored. Correct each fault.", found.faults)
            return Response(msgspec.json.encode(refusal), 400, media_type="application/json")
        return Response(msgspec.json.encode(Accepted(entry)), 202, media_type="application/json")

    async def _form(self, request: Request) -> Response:
        community, what = self._chosen(request, request.query_params), request.query_params.get("what")
        if what not in FORMS:
            raise HTTPException(404, "There is no such form.")
        person, recording = request.query_params.get("person", ""), RecordingView(self._recorder, request)
        context = {"recording": recording, "community": community, "person": person, "what": what}
        return HTMLResponse(render("record_form.html", key=secrets.token_hex(16), **context))

    async def _record(self, request: Request) -> Response:
        body, fields, community = await self._sent(request)
        if (form := FORMS.get(fields.get("what", ""))) is None:
            raise HTTPException(404, "There is no such form.")
        recorder = self._recorder

        def make() -> Entry:
            answers = Answers(fields, recorder, signature(request, fields))
            recorder.catch_up(community, answers.person)
            return form.entry(answers)

        with explained(_SAVED_BEFORE):
            entry = await recorder.store(make, *idempotency(request, community, fields.get("key"), body))
        found = recorder.journal.stored("entry = ?", entry)
        if not (events := [each for each in found if not isinstance(each.event, Retract)]):
            raise HTTPException(400, "That person's records were erased, so nothing is kept about them.")
        return self._saved(request, "Saved", events, log.numbers_to_undo(events, recorder))

    async def _undo(self, request: Request) -> Response:
        _, fields, community = await self._sent(request)
        recorder, numbers = self._recorder, fields.get("events", "")
        if not re.fullmatch("[0-9]{1,18}(,[0-9]{1,18})*", numbers):
            raise HTTPException(400, "Say which events to undo.")
        find = partial(recorder.journal.stored, f"+community = ? AND events.number IN ({numbers})", community)

        def make() -> Entry:
            if not (wrong := find()):
                raise Unusable("That entry is no longer in the log.")
            if min(each.day for each in wrong) < (recorder.floor(community) or date.min):
                raise Unusable("That is too long ago to be undone.")
            for person in {str(getattr(each.event, "person", "")) for each in wrong}:
                recorder.catch_up(community, person)
            standing = [each for each in wrong if each.stands]  # after a double tap, none
            if not all(can_undo(each, recorder.journal) for each in standing):
                raise Unusable("That kind of entry cannot be undone. Record what is right instead.")
            return undoing(recorder.journal, standing, signature(request, fields))

        with explained():
            await recorder.store(make, None, None)
        return self._saved(request, "Undone", find(), "")

    async def _effect(self, request: Request) -> Response:
        """Which lists someone is on, as soon as those are newer than an entry."""
        query, recording = request.query_params, RecordingView(self._recorder, request)
        community, deadline = self._chosen(request, query), time.monotonic() + _EFFECT_SECONDS
        try:
            since = float(query.get("since", ""))
        except ValueError:
            raise HTTPException(400, "`since` must be a time in seconds.") from None
        while not recording.has_lists_from(community, since):
            if time.monotonic() > deadline:
                return JSONResponse({"text": "The lists do not show this yet.", "settled": False})
            await asyncio.sleep(_LOOK_SECONDS)
        return JSONResponse({"text": recording.standing(community, query.get("person", "")), "settled": True})

    def _chosen(self, request: Request, fields: QueryParams) -> str:
        require_writer(request, self._recorder)
        require_community(request, community := fields.get("community", ""))
        return community

    async def _sent(self, request: Request) -> tuple[bytes, QueryParams, str]:
        require_writer(request, self._recorder)
        self._rate.admit(request.auth.digest)
        body, fields = await read_fields(request)
        return body, fields, self._chosen(request, fields)

    def _saved(self, request: Request, done: str, events: list[Stored], undo: str) -> Response:
        first = events[0]
        community, person = str(first.event.community), str(getattr(first.event, "person", ""))
        whose = f" for {RecordingView(self._recorder, request).name(community, person)}" if person else ""
        when = "today" if first.day == self._recorder.today(community) else day(first.day)
        text = f"{done}{whose}, {when}: {log.in_words(events)}."
        since = first.withdrawn_at or first.at
        return JSONResponse(
            {"text": text, "community": community, "person": person, "undo": undo, "since": since}
        )
