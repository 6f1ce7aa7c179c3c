"""The review on the live page. It is worked out in the background, and never stored."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from urllib.parse import urlencode

from msgspec.structs import replace
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from streamgchmm.errors import InputError
from streamgchmm.guidance.files import NONE, SHIPPED
from streamgchmm.guidance.rules import Rules
from streamgchmm.inference.learning.methods import Progress
from streamgchmm.model.disease import GENERIC, PRESETS, followed_diseases
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.review.records import read_records
from streamgchmm.review.review import Review, Wanted, review
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.stream.wire.plan import Plan
from streamgchmm.web.page.roster import Badge
from streamgchmm.web.results.community import Community
from streamgchmm.web.review import files
from streamgchmm.web.review.background import Job, Jobs
from streamgchmm.web.review.view import ReviewView
from streamgchmm.web.server import lookup

_QUERY = ("community", "from", "to", "facts", "ids")
_ASK_AGAIN = {"Refresh": "1"}

Setup = Callable[[str], tuple[Options, Sequence[Model]]]


class Reviews:
    """`inputs` gives all the events from their start, and is called on the review's thread."""

    def __init__(self, inputs: Callable[[], Iterable[Delivery]], setup: Setup) -> None:
        self._inputs, self._setup, self._jobs = inputs, setup, Jobs()

    def routes(self) -> list[Route]:
        return [
            Route("/review", self._page),
            Route("/review", self._again, methods=["POST"]),
            Route("/line-list.csv", self._line_list),
        ]

    def forget(self, community: str) -> None:
        """Let go of all that was worked out from the community's records. Any thread may call it."""
        self._jobs.drop(community)

    async def _page(self, request: Request) -> Response:
        community, job = self._job(request)
        query = {name: request.query_params.get(name, "") for name in _QUERY}
        query["community"] = community.name

        def address(path: str = "review", **changed: str) -> str:
            return f"{path}?{urlencode({name: value for name, value in (query | changed).items() if value})}"

        page = partial(files.page, "review_live.html", job=job, address=address, query=query)
        if job.review is None:
            return HTMLResponse(page(), 500 if job.problem else 202, None if job.problem else _ASK_AGAIN)
        return HTMLResponse(await asyncio.to_thread(page, view=_view(request, job.review)))

    async def _again(self, request: Request) -> Response:
        self._jobs.drop(_community(request).name)
        return RedirectResponse(f"review?{request.url.query}", 303)

    async def _line_list(self, request: Request) -> Response:
        _, job = self._job(request)
        if job.review is None:  # the page shows the progress, and then offers this again
            return RedirectResponse(f"review?{request.url.query}", 303)
        saved = {"Content-Disposition": f'attachment; filename="line-list-{job.review.report.last}.csv"'}
        content = await asyncio.to_thread(files.as_csv, [_view(request, job.review)])
        return Response(content, headers=saved, media_type="text/csv")

    def _job(self, request: Request) -> tuple[Community, Job]:
        community, query = _community(request), request.query_params
        wanted = Wanted(_date(query.get("from")), _date(query.get("to")), bool(query.get("facts")))
        if wanted.first and wanted.last and wanted.first > wanted.last:
            raise HTTPException(400, "The first date is after the last. Swap them.")
        # On Kafka, the live plan is where the page learns that someone has been forgotten.
        forgotten = community.live and community.live.forgotten
        options, given = self._setup(community.name)
        options = _as_published(options, community.plan)
        era = frozenset(forgotten.hashes if forgotten else ()), options
        job = self._jobs.job(
            community.name, era, wanted, partial(self._work, community.name, options, given, wanted)
        )
        if job is None:
            raise lookup.unavailable("Too many reviews are waiting. Try again in a minute.")
        return community, job

    def _work(
        self, community: str, options: Options, given: Sequence[Model], wanted: Wanted, progress: Progress
    ) -> Review:
        inputs = self._inputs()

        def watched() -> Iterable[Delivery]:
            for delivery in inputs:
                progress("reading the records", 0, 1)
                yield delivery

        found, _ = read_records(watched(), lambda _: options, only=community)
        if not found:
            raise InputError("none of this community's records is kept any longer")
        return review(found[0], wanted, given, progress, getattr(inputs, "trimmed", False))


def _community(request: Request) -> Community:
    if not request.auth.review:
        raise HTTPException(403, "Your token cannot open reviews. That needs review=yes in the token file.")
    follower, name = request.app.state.follower, request.query_params.get("community")
    if name is None:
        allowed = [each for each in lookup.board_of(follower).communities() if request.auth.allows(each.name)]
        if len(allowed) != 1:
            raise HTTPException(400, "Choose a community first.")
        return allowed[0]
    return lookup.community_of(follower, request.auth, name)


def _as_published(options: Options, plan: Plan | None) -> Options:
    """With the diseases and guidance of the daily lists, which the page may not have been told."""
    if plan is None:
        return options
    if [disease.name for disease in followed_diseases(options.disease)] != list(plan.diseases):
        if not set(plan.diseases) <= set(PRESETS):
            raise HTTPException(
                409, "The lists follow a disease from a file. Give the page the same --disease."
            )
        options = replace(options, disease=",".join(plan.diseases) or GENERIC)
    if Rules(options).name != plan.guidance:
        if plan.guidance is not None and plan.guidance not in SHIPPED:
            raise HTTPException(
                409, "The lists follow guidance from a file. Give the page the same --guidance."
            )
        options = replace(options, guidance=plan.guidance or NONE)
    return options


def _date(text: str | None) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise HTTPException(400, "That is not a date. Write it as 2026-01-05.") from None


def _view(request: Request, found: Review) -> ReviewView:
    if request.query_params.get("ids"):
        return ReviewView(found, lambda _: Badge())
    state = request.app.state
    board = lookup.board_of(state.follower)
    return ReviewView(found, partial(state.roster.content.badge, board, found.records.community))
