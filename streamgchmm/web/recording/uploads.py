"""The routes of a site alone: its first settings, and uploads.

Nothing of an upload is kept until it is confirmed. The browser holds the files, and sends them each time.
"""

import asyncio
import re
import secrets
import time
import zoneinfo
from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import PurePath
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from streamgchmm.errors import SettingsError
from streamgchmm.model.disease import PRESETS
from streamgchmm.model.disease_names import disease_title
from streamgchmm.service.site_settings import SiteSettings
from streamgchmm.tables.memory import hashed
from streamgchmm.transport.journal.entries import Entry
from streamgchmm.transport.journal.importing import Fate
from streamgchmm.web.page.render import render
from streamgchmm.web.recording import limits, preview
from streamgchmm.web.recording.files import File, Upload
from streamgchmm.web.recording.forms import Unusable
from streamgchmm.web.recording.guard import (
    decoded,
    explained,
    idempotency,
    read_fields,
    require_community,
    require_writer,
    sentence,
    signature,
)
from streamgchmm.web.recording.preview import Card, Choices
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
    name: Annotated[str, Meta(max_length=256)]
    content: bytes


class _Sent(Struct):
    community: str
    files: Annotated[list[_SentFile], Meta(min_length=1, max_length=100)]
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
        upload = Upload(files, "default", self._recorder)
        if upload.problem:
            raise upload.problem
        with self._recorder.journal.database.transaction():
            self._recorder.journal.add(self._entry(upload, "", {}))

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
        body = await read_body(request, _BODY_BYTES, _TOO_LARGE)
        sent = decoded(body, _Sent)
        require_community(request, sent.community)
        names, fields = [PurePath(each.name).name or "file" for each in sent.files], QueryParams(sent.fields)
        async with self._turn:  # so that the ledger stays as it was read, and memory is bounded
            with explained("An earlier try was saved, with other choices. Close this, and upload again."):
                kept = self._kept_choices()
                choices = [
                    Choices.in_form(fields, number)
                    if fields
                    else kept.get(_kind_of_file(sent, name), Choices())
                    for number, name in enumerate(names)
                ]
                upload = await asyncio.to_thread(self._read, sent, names, choices)
                for community in upload.arrivals:
                    require_community(request, community)
                _, fates = await asyncio.to_thread(upload.plan)
                if not sent.confirm:
                    return self._preview(request, upload, preview.cards(names, choices, upload), fates)
                if problem := preview.problem(upload):
                    raise Unusable(problem)
                kept |= {_kind_of_file(sent, name): own for name, own in zip(names, choices, strict=True)}
                author, began = signature(request, fields), time.time()
                key = idempotency(request, sent.community, fields.get("key"), body)
                await self._recorder.store(partial(self._entry, upload, author, kept), *key)
        text = " ".join(["Uploaded.", *preview.outcome(upload, fates)])
        changed = min(upload.arrivals) if fates["new"] or fates["taken back"] else ""  # whose lists to await
        return JSONResponse({"text": text, "community": changed, "person": "", "since": began})

    def _read(self, sent: _Sent, names: list[str], choices: list[Choices]) -> Upload:
        try:
            files = list(
                map(File, names, (each.content for each in sent.files), map(Choices.options, choices))
            )
        except SettingsError as error:
            raise Unusable(sentence(str(error))) from None
        return Upload(files, sent.community, self._recorder)

    def _preview(self, request: Request, upload: Upload, cards: list[Card], fates: Counter[Fate]) -> Response:
        page = render(
            "record_upload.html",
            recording=RecordingView(self._recorder, request),
            key=secrets.token_hex(16),
            cards=cards,
            roles=preview.ROLES,
            warnings=preview.warnings(upload),
            problem=preview.problem(upload),
            outcome=preview.outcome(upload, fates),
            names=len({name[:2] for name in upload.names if name.name not in ("", name.person)}),
        )
        return HTMLResponse(page)

    def _entry(self, upload: Upload, author: str, choices: dict[str, Choices]) -> Entry:
        upload.keep_ledger()
        kept = {kind: own for kind, own in choices.items() if own != Choices()}
        self._recorder.journal.database.keep("readings", msgspec.json.encode(kept).decode())
        return upload.plan(author)[0]

    def _kept_choices(self) -> dict[str, Choices]:
        return msgspec.json.decode(
            self._recorder.journal.database.kept("readings") or "{}", type=dict[str, Choices]
        )


def _kind_of_file(sent: _Sent, name: str) -> str:
    """The same for "lab 2026-01-05.csv" and "Lab (2).csv". It is a hash, as a name may be a person's."""
    return hashed(sent.community, re.findall(r"[^\W\d_]+", name.casefold())).hex()
