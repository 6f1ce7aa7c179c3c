"""Puts the server together, and runs it."""

import asyncio
import logging
import secrets
import signal
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from streamgchmm.model.options import Options
from streamgchmm.transport.kafka.settings import KafkaSettings
from streamgchmm.web.page.roster import Roster
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.recording.routes import Recording
from streamgchmm.web.recording.topic import TopicRecorder
from streamgchmm.web.results.follower import Follower
from streamgchmm.web.results.source import Opener
from streamgchmm.web.review.routes import Reviews
from streamgchmm.web.server import lookup
from streamgchmm.web.server.access import Access
from streamgchmm.web.server.api import Api
from streamgchmm.web.server.gate import Gate, wants_json
from streamgchmm.web.server.listening import Listening
from streamgchmm.web.server.pages import Pages
from streamgchmm.web.server.tokens import Grant, digest, read_tokens
from streamgchmm.web.server.watched import Watched

log = logging.getLogger(__name__)

_NAMES_SECONDS = 1


def application(
    follower: Follower,
    roster: Watched[Roster],
    options: Callable[[str], Options],
    more: Sequence[Route] = (),
    recorder: Recorder | None = None,
    reviews: Reviews | None = None,
) -> Starlette:
    """The routes, which expect a `Gate` in front. `more` find the first three arguments in `app.state`."""
    pages = Pages(follower, roster, options, recorder)

    async def live(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def ready(_: Request) -> Response:
        if follower.board and not follower.lost_at:
            return PlainTextResponse("ok\n")
        return PlainTextResponse(f"{lookup.LOST if follower.lost_at else lookup.STARTING}\n", 503)

    async def explain(request: Request, error: Exception) -> Response:
        refusal = (
            error if isinstance(error, HTTPException) else HTTPException(500, "The server's log says why.")
        )
        if wants_json(request):
            return JSONResponse({"error": refusal.detail}, refusal.status_code, refusal.headers)
        return pages.problem(request, refusal)

    routes = [Route("/livez", live), Route("/readyz", ready), *pages.routes(), *more]
    routes += [
        *Api(follower, writes=bool(recorder)).routes(),
        *(Recording(recorder).routes() if recorder else ()),
        *(reviews.routes() if reviews else ()),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: explain, Exception: explain})
    app.router.redirect_slashes = False  # it would trust the Host header
    app.state.follower, app.state.roster, app.state.options = follower, roster, options
    app.state.reviews = reviews
    app.state.uploads, app.state.is_trial = None, False  # a site sets these
    return app


async def serve(
    opener: Opener,
    listening: Listening,
    token_file: Path | None,
    roster: Watched[Roster],
    options: Callable[[str], Options],
    announce: Callable[[str], None],
    more: Sequence[Route] = (),
    kafka: KafkaSettings | None = None,
    reviews: Reviews | None = None,
) -> None:
    """Until SIGTERM or Ctrl-C. With `kafka`, it records there.

    `announce` gets the page's address, with a new token that only reads if there is no file.
    """
    token, follower = secrets.token_hex(24), Follower(opener)
    own = [Grant(digest(token), frozenset())]
    grants = watched_grants(token_file) if token_file else Watched([], "", lambda: own)
    recorder = TopicRecorder(kafka, options, follower) if kafka else None
    await listen(
        application(follower, roster, options, more, recorder, reviews),
        listening,
        grants,
        lambda url: announce(url + ("" if token_file else f"?token={token}")),
        [
            follower.run,
            roster.run,
            partial(log_unknown_names, follower, grants),
            *([recorder.run] if recorder else []),
        ],
    )


def watched_grants(token_file: Path) -> Watched[list[Grant]]:
    """If the file is emptied or removed, nobody is let in."""
    nobody: list[Grant] = []
    return Watched([token_file], "--token-file", partial(read_tokens, token_file), nobody)


async def log_unknown_names(follower: Follower, grants: Watched[list[Grant]]) -> None:
    """Each once. The name itself stays out of the log, since it may be a second token on the same line."""
    logged: set[Grant] = set()
    while True:
        await asyncio.sleep(_NAMES_SECONDS)
        for grant in grants.content:
            if grant not in logged and lookup.unknown_names(follower, grant):
                logged.add(grant)
                log.warning("a name on line %d of the token file matches no community", grant.line)


async def listen(
    app: ASGIApp,
    listening: Listening,
    grants: Watched[list[Grant]],
    announce: Callable[[str], None],
    alongside: Sequence[Callable[[], Coroutine[Any, Any, None]]],
) -> None:
    """Serve the app behind a `Gate` until SIGTERM or Ctrl-C, and run the tasks for as long."""
    certificate, proxied = listening.certificate(), listening.behind_proxy
    with listening.bind() as bound:
        config = uvicorn.Config(
            Gate(app, Access(grants), https=bool(certificate) or proxied, proxied=proxied),
            ssl_context_factory=(lambda *_: certificate.content) if certificate else None,
            access_log=False,  # addresses hold ids
            log_config=None,
            log_level=logging.ERROR,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        config.load()  # now, so that it takes the first certificate, which hands over to its renewals
        server = uvicorn.Server(config)
        for stop in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again once it has stopped
            signal.signal(stop, server.handle_exit)
        announce(listening.url(bound.getsockname()[1]))
        runs = [*alongside, grants.run, *([certificate.run] if certificate else [])]
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(run()) for run in runs]
            await server.serve([bound])
            for task in tasks:
                task.cancel()
