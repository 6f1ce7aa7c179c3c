"""`/api/v1`: the latest records, as they were published."""

import re
from collections.abc import Awaitable, Callable
from urllib.parse import quote, unquote, urlencode

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamgchmm.web.results.community import Community
from streamgchmm.web.results.follower import Follower
from streamgchmm.web.results.paging import Pager
from streamgchmm.web.server import lookup
from streamgchmm.web.server.openapi import LIMIT, MOST_PEOPLE, DayRisk, PeoplePage, schema

_encode = msgspec.json.Encoder().encode


class Api:
    def __init__(self, follower: Follower, writes: bool = False) -> None:
        self._follower, self._writes = follower, writes
        self._pager = Pager()

    def routes(self) -> list[Route]:
        answers: dict[str, Callable[[Request], object]] = {
            "communities": self._communities,
            "communities/{community}/plan": lambda request: lookup.plan_of(self._community(request)),
            "communities/{community}/live": lambda request: lookup.live_of(self._community(request)),
            "communities/{community}/people": self._people,
            "communities/{community}/people/{person:path}": self._person,
            "openapi.json": lambda _: schema(self._writes),
        }
        return [Route(f"/api/v1/{path}", _as_json(answer)) for path, answer in answers.items()]

    def _communities(self, request: Request) -> object:
        self._refuse_if_lost()
        communities = lookup.board_of(self._follower).closed()
        return [community.summary for community in communities if request.auth.allows(community.name)]

    def _people(self, request: Request) -> object:
        community = self._community(request)
        limit = request.query_params.get("limit", str(LIMIT))
        if not re.fullmatch("[0-9]{1,9}", limit) or int(limit) == 0:
            raise HTTPException(400, "`limit` must be a whole number, at least 1.")
        lookup.await_people(self._follower, community)
        try:
            people, after = self._pager.page(
                community, min(int(limit), MOST_PEOPLE), request.query_params.get("after")
            )
        except ValueError:
            raise HTTPException(400, "`after` is not valid. Follow the address in `next`.") from None
        if after is None:
            return PeoplePage(people, None)
        query = urlencode({"limit": limit, "after": after})
        path = f"{request.scope['prefix']}/api/v1/communities/{quote(community.name, safe='')}/people"
        return PeoplePage(people, f"{path}?{query}")

    def _person(self, request: Request) -> object:
        community, name = self._community(request), unquote(request.path_params["person"])
        record = lookup.record_of(self._follower, community, name)
        history = [DayRisk(*each) for each in community.history(name).items()]
        return msgspec.to_builtins(record) | {"history": history, "chart": community.charts.get(name)}

    def _community(self, request: Request) -> Community:
        name = unquote(request.path_params["community"])
        if request.auth.allows(name):
            self._refuse_if_lost()
        return lookup.community_of(self._follower, request.auth, name)

    def _refuse_if_lost(self) -> None:
        """A page can say that it is out of date. A record cannot."""
        if self._follower.lost_at:
            raise lookup.unavailable(lookup.LOST)


def _as_json(answer: Callable[[Request], object]) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:  # on the event loop, where the board changes
        return Response(_encode(answer(request)), media_type="application/json")

    return endpoint
