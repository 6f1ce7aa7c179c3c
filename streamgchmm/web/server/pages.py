"""The live page. Ids go in the query, where a browser leaves even `..` alone."""

import hashlib
from collections.abc import Callable
from datetime import datetime
from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from streamgchmm.model.options import Options
from streamgchmm.web.page.render import render
from streamgchmm.web.page.roster import Roster
from streamgchmm.web.page.spreadsheet import as_csv
from streamgchmm.web.page.views import CommunityView, find, worst_first
from streamgchmm.web.page.wording import day
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.recording.view import RecordingView
from streamgchmm.web.results.community import Community
from streamgchmm.web.results.follower import Follower
from streamgchmm.web.server import lookup
from streamgchmm.web.server.watched import Watched

_ROWS = 200
_TITLES = {403: "Not allowed", 404: "Not found", 503: "Not ready"}


class _Addresses:
    """Relative, so that a proxy may put the page under any path."""

    def home(self) -> str:
        return "./"

    def community(self, name: str) -> str:
        return "./?" + urlencode({"community": name})

    def person(self, community: str, person: str) -> str:
        return "./?" + urlencode({"community": community, "person": person})

    def spreadsheet(self, view: CommunityView) -> str:
        return "list.csv?" + urlencode({"community": view.name})


class Pages:
    def __init__(
        self,
        follower: Follower,
        roster: Watched[Roster],
        options: Callable[[str], Options],
        recorder: Recorder | None,
    ) -> None:
        self._follower, self._roster, self._options = follower, roster, options
        self._links, self._recorder = _Addresses(), recorder

    def routes(self) -> list[Route]:
        return [Route("/", self._page), Route("/list.csv", self._spreadsheet)]

    def problem(self, request: Request, refusal: HTTPException) -> Response:
        title = _TITLES.get(refusal.status_code, "That did not work")
        page = self._render(request, "problem", title, problem=refusal.detail)
        return HTMLResponse(page, refusal.status_code, refusal.headers)

    async def _page(self, request: Request) -> Response:
        query = request.query_params
        if (recording := self._recording(request)) and recording.must_enrol:
            return HTMLResponse(self._render(request, "welcome", "Set up your site"))
        chosen, several = self._chosen(request)
        views = list(map(self._view, chosen))
        version = self._version(request, views, several)
        if request.headers.get("x-shown-version") == version:
            return Response(status_code=204)
        view = views[0] if len(views) == 1 else None
        context = {"version": version, "several": several, "views": views, "view": view}
        if "find" in query:
            found = find(views, query["find"])
            if len(found) == 1 and "x-shown-version" not in request.headers:
                return RedirectResponse(self._links.person(found[0][0].name, found[0][1]), 303)
            page = self._render(
                request, "found", "Find a person", found=found, wanted=query["find"], **context
            )
        elif view is None:
            page = self._render(request, "overview", "Communities", **context | {"views": worst_first(views)})
        elif "person" in query:
            if not view.knows(query["person"]):
                raise lookup.nobody(self._follower, view.community)
            page = self._render(request, "person", "A person's record", person=query["person"], **context)
        else:
            page = self._render(request, "community", "Morning list", **context)
        return HTMLResponse(page)

    async def _spreadsheet(self, request: Request) -> Response:
        chosen, _ = self._chosen(request)
        if len(chosen) > 1:
            raise HTTPException(400, "Choose a community first.")
        view = self._view(chosen[0])
        for_day = (view.plan or lookup.plan_of(view.community)).for_day
        saved = {"Content-Disposition": f'attachment; filename="morning-list-{for_day}.csv"'}
        return Response(as_csv(view), headers=saved, media_type="text/csv")

    def _chosen(self, request: Request) -> tuple[list[Community], bool]:
        """The community that was asked for, or all that the token allows; and whether it allows several."""
        name = request.query_params.get("community")
        asked = [] if name is None else [lookup.community_of(self._follower, request.auth, name)]
        allowed = [
            each for each in lookup.board_of(self._follower).communities() if request.auth.allows(each.name)
        ]
        if not allowed and (sentence := lookup.unmatched(self._follower, request.auth)):
            raise lookup.unavailable(sentence)
        if not allowed and self._recorder and self._recorder.journal.calendars():
            raise lookup.unavailable(
                "The first lists are being worked out, which takes a minute or two on a first run. "
                "This page will show them by itself."
            )
        if not allowed:
            raise lookup.unavailable(
                "No day has been closed yet. This page will show the first one by itself."
            )
        return asked or allowed, len(allowed) > 1

    def _view(self, community: Community) -> CommunityView:
        board = lookup.board_of(self._follower)
        return CommunityView(board, community, self._roster.content, self._options(community.name))

    def _recording(self, request: Request) -> RecordingView | None:
        return RecordingView(self._recorder, request) if self._recorder else None

    def _version(self, request: Request, views: list[CommunityView], several: bool) -> str:
        """Changes whenever the page may have, so that an idle one costs the server no rendering."""
        follower, changes = self._follower, [view.version for view in views]
        state = (follower.read_at, follower.lost_at, self._roster.stamp, changes, several, request.auth)
        recording = self._recording(request)
        return hashlib.sha256(repr((state, recording and recording.version)).encode()).hexdigest()[:16]

    def _render(self, request: Request, showing: str, title: str, **context: Any) -> str:
        lost = ""
        if self._follower.lost_at and self._follower.board:
            since = datetime.fromtimestamp(self._follower.lost_at, ZoneInfo(self._options("").timezone))
            lost = f"{day(since)}, {since:%H:%M %Z}"
        context["unmatched"] = showing not in ("problem", "welcome") and lookup.unmatched(
            self._follower, request.auth
        )
        context["recording"] = self._recording(request)
        usual = {"version": "", "view": None, "wanted": "", "links": self._links, "rows": _ROWS, "lost": lost}
        return render("live.html", showing=showing, title=title, request=request, **usual | context)
