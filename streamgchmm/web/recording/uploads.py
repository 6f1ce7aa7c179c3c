"""The routes of a site alone: its first settings, and uploads.

Nothing of an upload is kept until it is confirmed. The browser holds the files, and sends them each time.
"""

import asyncio
import secrets
import time
import zoneinfo
from collections.abc import Sequence
from functools import cached_property

from msgspec import Struct
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from streamgchmm.errors import InputError, SettingsError
from streamgchmm.model.disease import PRESETS
from streamgchmm.model.disease_names import disease_title
from streamgchmm.service.site_settings import SiteSettings
from streamgchmm.transport.journal.entries import Entry
from streamgchmm.transport.journal.importing import Import
from streamgchmm.web.page.render import render
from streamgchmm.web.recording import limits
from streamgchmm.web.recording.files import File, Read, read_files
from streamgchmm.web.recording.forms import Unusable
from streamgchmm.web.recording.guard import (
    decoded,
    explained,
    idempotency,
    read_fields,
    require_community,
    require_writer,
    sentence,
)
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.recording.view import RecordingView
from streamgchmm.web.server.gate import read_body

_GUIDANCE = {
    "general": "General, for any setting",
    "care-home-uk": "Care homes in the UK",
    "care-home-us": "Long-term care in the US",
}
_BODY_BYTES = limits.UPLOAD_BYTES * 4 // 3 + 2**18  # the files in base64, and the form
_TOO_LARGE = f"The files are over {limits.UPLOAD_BYTES // 2**20} MB together. Export fewer days."


class _SentFile(Struct):
    name: str
    content: bytes


class _Sent(Struct):
    community: str
    files: list[_SentFile]
    fields: list[tuple[str, str]] = []
    confirm: bool = False


class Uploads:
    guidance = _GUIDANCE

    def __init__(self, recorder: Recorder, settings: SiteSettings) -> None:
        self._recorder, self._settings = recorder, settings
        self._rate, self._turn = limits.for_uploads(), asyncio.Lock()
        self.diseases = {name: disease_title(name) for name in PRESETS}

    @property
    def questions(self) -> list[str]:
        """The settings to ask for. Once there are events, only flags change them."""
        return [] if self._recorder.journal.calendars() else self._settings.unstated

    @cached_property
    def zones(self) -> list[str]:
        return sorted(zoneinfo.available_timezones())

    def routes(self) -> list[Route]:
        return [
            Route("/setup", self._set_up, methods=["POST"]),
            Route("/upload", self._upload, methods=["POST"]),
        ]

    def load(self, files: Sequence[File]) -> None:
        """Store files that need no confirming."""
        self._recorder.journal.add(self._entry(read_files(files, "default", self._recorder), "")[0])

    async def _set_up(self, request: Request) -> Response:
        require_writer(request, self._recorder)
        self._rate.admit(request.auth.digest)
        _, fields = await read_fields(request)
        require_community(request, fields.get("community", ""))
        with explained():
            await asyncio.to_thread(self._choose, fields)
        return JSONResponse({})

    def _choose(self, fields: QueryParams) -> None:
        """Only among what the page offers, since these settings may otherwise name files on the server."""
        offered = {"disease": self.diseases, "guidance": self.guidance, "timezone": self.zones}
        with self._recorder.journal.database.transaction():  # so that no first event comes in between
            chosen = {name: fields.getlist(name) for name in self.questions}
            for name, values in chosen.items():
                if not values or not all(value in offered[name] for value in values):
                    raise Unusable(f"Choose the {name.replace('timezone', 'time zone')} from the list.")
            if chosen:
                self._settings.choose(
                    {name: ",".join(v) if name == "disease" else v[0] for name, v in chosen.items()}
                )

    async def _upload(self, request: Request) -> Response:
        require_writer(request, self._recorder)
        self._rate.admit(request.auth.digest)
        async with self._turn:  # which also bounds the memory, and keeps the ledger as it was read
            body = await read_body(request, _BODY_BYTES, _TOO_LARGE)
            sent = decoded(body, _Sent)
            require_community(request, sent.community)
            files = [File(each.name, each.content) for each in sent.files]
            try:
                read = await asyncio.to_thread(read_files, files, sent.community, self._recorder)
            except (InputError, SettingsError) as error:
                raise HTTPException(400, sentence(str(error))) from None
            for community in {str(each.event.community) for each in read.arrivals}:
                require_community(request, community)
            fields = QueryParams(sent.fields)
            if not sent.confirm:
                plan = await asyncio.to_thread(self._plan, read)
                context = {"recording": RecordingView(self._recorder, request), "read": read, "plan": plan}
                return HTMLResponse(render("record_upload.html", key=secrets.token_hex(16), **context))
            author, began = request.auth.name or fields.get("by", "").strip()[:100], time.time()
            with explained():
                key = idempotency(request, sent.community, fields.get("key"), body)
                await self._recorder.store(lambda: self._entry(read, author)[0], *key)
        return JSONResponse({"text": "Uploaded.", "community": sent.community, "person": "", "since": began})

    def _plan(self, read: Read) -> Import:
        recorder = self._recorder
        return Import(
            recorder.journal, read.arrivals, lambda name: (recorder.floor(name), recorder.today(name))
        )

    def _entry(self, read: Read, author: str) -> tuple[Entry, Import]:
        plan = self._plan(read)
        if read.ledger:
            self._recorder.journal.database.keep("uploads", read.ledger)
        return Entry("upload", author, plan.lines, read.names), plan
