"""What a request asks for, or the status that says why it cannot have it."""

from starlette.exceptions import HTTPException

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
    raise HTTPException(404, "No community of that name has closed a day. Check its spelling.")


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


def require_person(follower: Follower, community: Community, person: str) -> None:
    if community.knows(person):
        return
    await_people(follower, community)
    if community.lacks_risks(1):
        raise unavailable("Some of the latest risk records are missing, so that person cannot be shown.")
    raise HTTPException(404, "Nobody has that id on the latest day. They may have left.")


def record_of(follower: Follower, community: Community, person: str) -> Risk:
    require_person(follower, community, person)
    if record := community.latest(person):
        return record
    raise HTTPException(404, "That person has no risk record yet.")


def plan_of(community: Community) -> Plan:
    if community.plan is None:
        raise HTTPException(404, "That community has no plan. Plans come from `run` and `replay`.")
    return community.plan
