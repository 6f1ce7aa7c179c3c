"""A whole site in one process: its journal, the engine, and the page with its forms."""

import asyncio
import os
import secrets
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

from prometheus_client.exposition import choose_encoder
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from streamgchmm.service import daemon
from streamgchmm.service.metrics import Monitor
from streamgchmm.service.settings import Settings
from streamgchmm.service.site_settings import SiteSettings
from streamgchmm.stream.wire.events import Forget
from streamgchmm.transport.files.disk import lock_folder, make_durable, replacing_whole
from streamgchmm.transport.journal.database import FILE_NAME, Database
from streamgchmm.transport.journal.entries import Entry, Journal
from streamgchmm.transport.journal.reading import deliveries
from streamgchmm.transport.journal.transport import JournalTransport
from streamgchmm.web.recording.files import File
from streamgchmm.web.recording.names import watched_names
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.recording.uploads import Uploads
from streamgchmm.web.results.follower import Follower
from streamgchmm.web.results.journal import open_database
from streamgchmm.web.review.routes import Reviews
from streamgchmm.web.server import app
from streamgchmm.web.server.listening import Listening
from streamgchmm.web.server.tokens import token_of

TOKENS = "tokens"
_TRIAL = "/trial"
_TOKENS_TEXT = """\
# Who may use this site: a token on each line. Changes take effect at once. Give each person their own, as in
#   ANOTHER-LONG-RANDOM-TOKEN name="Ward sister" write=yes
{token} write=yes review=yes
"""

# The invented home's own settings and files. Its records end today.
Invent = Callable[[], tuple[Settings, Mapping[str, bytes]]]


class Site:
    def __init__(self, database: Database, stated: Settings) -> None:
        self.journal, self.settings = Journal(database), SiteSettings(database, stated)
        self.follower = Follower(partial(open_database, database))
        self._monitor = Monitor(stated.service.community_labels, preferred=stated.communities)
        recorder = Recorder(self.journal, self.settings.options)
        self.uploads = Uploads(recorder, self.settings)
        more = [*self.uploads.routes(), Route("/metrics", self._metrics)]
        names = watched_names(self.journal)
        self._reviews = Reviews(partial(deliveries, database), self.settings.setup)
        self.journal.listeners.append(self._forget_reviews)
        self.app = app.application(self.follower, names, self.settings.options, more, recorder, self._reviews)
        self.app.state.uploads = self.uploads

    async def run(self, stop: asyncio.Event) -> None:
        transport = JournalTransport(self.journal, self.settings.options)
        threads = self.settings.current.service.threads
        async with asyncio.TaskGroup() as group:
            following = group.create_task(self.follower.run())
            await daemon.serve(
                transport, self.settings.setup, threads=threads, monitor=self._monitor, stop=stop
            )
            following.cancel()

    def _forget_reviews(self, entry: Entry) -> None:
        for line in entry.lines:
            if isinstance(line.event, Forget):
                self._reviews.forget(str(line.event.community))

    async def _metrics(self, request: Request) -> Response:
        if request.auth.communities:
            raise HTTPException(403, "The metrics cover every community, and your token does not.")
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        content = await asyncio.to_thread(encode, self._monitor.registry)
        return Response(content, headers={"Content-Type": content_type})


class _WithTrial:
    """The site, and under /trial/ an invented home: a second site, in memory, made when first asked for."""

    def __init__(self, site: Site, invent: Invent, start: Callable[[Site], object]) -> None:
        self._site, self._invent, self._start = site, invent, start
        self._trial: Site | None = None
        self._making = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not scope["path"].startswith(f"{_TRIAL}/"):
            await self._site.app(scope, receive, send)
            return
        async with self._making:
            if self._trial is None:
                self._trial = await asyncio.to_thread(self._make)
                self._start(self._trial)
        inside = {
            "path": scope["path"].removeprefix(_TRIAL),
            "prefix": scope["prefix"] + _TRIAL,
            "auth": scope["auth"]._replace(communities=frozenset()),
        }
        await self._trial.app({**scope, **inside}, receive, send)

    def _make(self) -> Site:
        settings, files = self._invent()
        trial = Site(Database(None), settings)
        trial.uploads.load([File(*each) for each in files.items()])
        trial.app.state.is_trial, trial.app.state.uploads = True, None  # real files have no place in it
        return trial


async def serve(
    folder: Path,
    stated: Settings,
    listening: Listening,
    token_file: Path | None,
    invent: Invent,
    announce: Callable[[str], None],
) -> None:
    """Until SIGTERM or Ctrl-C. `announce` gets the page's address, with the site's own token, if any."""
    with ExitStack() as opened:
        opened.callback(os.close, lock := lock_folder(folder, "`site`"))
        with suppress(
            PermissionError
        ):  # a mounted volume may be another user's; the files are private anyway
            os.fchmod(lock, 0o700)
        tokens = token_file or _own_tokens(folder / TOKENS)
        grants = app.watched_grants(tokens)
        query = "" if token_file else f"?token={quote(token_of(grants.content[0], tokens))}"
        site = Site(opened.enter_context(closing(Database(folder / FILE_NAME))), stated)
        stop = asyncio.Event()
        async with asyncio.TaskGroup() as group:

            def start(each: Site) -> None:
                group.create_task(each.run(stop))

            start(site)
            names = partial(app.log_unknown_names, site.follower, grants)
            both = _WithTrial(site, invent, start)
            await app.listen(both, listening, grants, lambda url: announce(url + query), [names])
            stop.set()


def _own_tokens(path: Path) -> Path:
    if not path.exists():
        with replacing_whole([path]) as (file,):
            file.write(_TOKENS_TEXT.format(token=secrets.token_hex(24)).encode())
            make_durable(file)
    path.chmod(0o600)  # an editor may have saved it anew
    return path
