"""What a request asks for, or the status that says why it cannot have it."""

from starlette.exceptions import HTTPException

from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import Risk
from streamgchmm.stream.wire.plan import Plan
from streamgchmm.web.results.board import Board
from streamgchmm.web.results.community import Community
from streamgchmm.web.results.follower import Follower
from streamgchmm.web.server.tokens import Grant

LOST = "The results cannot be reached. The server's log says why."
STARTING = "The results are still being read. Try again in a moment."


def unavailable(problem: str) -> HTTPException:
    return HTTPException(503, problem, {"Retry-After": "2"})


def board_of(follower: Follower) -> Board:
    if follower.board is None:
        raise unavailable(LOST if follower.lost_at else STARTING)
    return follower.board


def community_of(follower: Follower, grant: Grant, name: str) -> Community:
    if not grant.allows(name):  # whether or not it exists
        raise HTTPException(403, "Your token is not for that community.")
    if community := board_of(follower).get(name):
        return community
    raise HTTPException(404, "No community of that name has any results. Check its spelling.")


def unknown_names(follower: Follower, grant: Grant) -> list[str]:
    """The names on a token's line that match no community, once there are some to match."""
    board = follower.board
    if board is None or not grant.communities or follower.catching_up:
        return []
    unknown = sorted(name for name in grant.communities if board.get(name) is None)
    return unknown if unknown and board.communities() else []


def unmatched(follower: Follower, grant: Grant) -> str:
    """A sentence for the token's holder, if some of its names match no community."""
    if not (names := unknown_names(follower, grant)):
        return ""
    quoted = " and ".join(f'"{name}"' for name in names)
    which = "that name" if len(names) == 1 else "those names"
    return (
        f"Your token is for {quoted}, but no community has {which}. "
        "Ask whoever runs this page to check the spelling in the token file."
    )


def await_people(follower: Follower, community: Community) -> None:
    """A community that is behind the others gets its people later."""
    if follower.catching_up and community.lacks_risks(1):
        raise unavailable(STARTING)


def nobody(follower: Follower, community: Community) -> HTTPException:
    """Why an id has no record. While records are missing, that is no sign that the person has left."""
    if community.missing_risks:
        missing = "Some of the latest risk records are missing, so that person cannot be shown."
        return unavailable(STARTING if follower.catching_up else missing)
    return HTTPException(404, "Nobody has that id on the latest day. They may have left.")


def record_of(follower: Follower, community: Community, person: str) -> Risk:
    if record := community.latest(person):
        return record
    if community.knows(person) and not community.missing_risks:
        raise HTTPException(404, "That person has no risk record: they have just come, or have left.")
    raise nobody(follower, community)


def live_of(community: Community) -> Live:
    if community.live is None:
        raise HTTPException(404, "That community has no live plan. An earlier release publishes none.")
    return community.live


def plan_of(community: Community) -> Plan:
    if community.plan is None:
        raise HTTPException(
            404, "That community has no final plan. `run` and `replay` make one when a day closes."
        )
    return community.plan
