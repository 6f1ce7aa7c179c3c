"""Keeps a board up to date: reads the recent past backwards from the end, and then what comes."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from streamgchmm.errors import SettingsError, StreamGCHMMError
from streamgchmm.stream.wire.outputs import OutputName
from streamgchmm.web.results.board import Board
from streamgchmm.web.results.community import Community, Span
from streamgchmm.web.results.source import Opener, Replaced, Source

log = logging.getLogger(__name__)

_SPAN = Span(person=28, curve=90)
_POLL_SECONDS = 0.3
_RETRY_SECONDS = 2
_QUICK_RECORDS = 200_000  # a second's reading: so little is worth waiting for, to start with whole histories


class Follower:
    """Once there is a `board` it stays, through any failure, until a newer one is ready."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self.board: Board | None = None
        self.read_at = 0.0  # the epoch time from which that board has stood
        self.catching_up = True  # with the past
        self.lost_at: float | None = None  # the epoch time since which the source has failed
        self._problem = ""
        self._polled = 0.0

    async def run(self) -> None:
        while True:
            try:
                async with self._opener() as source:
                    await self._follow(source)
            except Replaced:
                await asyncio.sleep(_POLL_SECONDS)
            except SettingsError:
                raise
            except Exception as error:  # the page must stay up, to say that it is out of date
                self._note_failure(error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _follow(self, source: Source) -> None:
        board, self.catching_up = Board(_SPAN), True
        async with aclosing(_read_past(source, board)) as steps:
            async for usable in steps:
                if usable:
                    self._offer(board)
                    if time.monotonic() - self._polled > _POLL_SECONDS:
                        await self._poll(source, board)
        for community in board.closed():
            community.show(community.day)
        self._offer(board)
        self.catching_up, skipped = False, 0
        while True:
            await self._poll(source, board)
            if board.unreadable > skipped:
                log.warning("skipped unreadable records", extra={"records": board.unreadable - skipped})
                skipped = board.unreadable
            await asyncio.sleep(_POLL_SECONDS)

    async def _poll(self, source: Source, board: Board) -> None:
        async for name, values in source.newer():
            board.add(name, values, older=False)
        board.settle()
        self._polled = time.monotonic()

    def _offer(self, board: Board) -> None:
        if board is not self.board:
            log.info("read the latest results", extra={"communities": len(board.communities())})
            self.board, self.read_at, self.lost_at, self._problem = board, time.time(), None, ""

    def _note_failure(self, error: Exception) -> None:
        self.lost_at = self.lost_at or time.time()
        problem = str(error) if isinstance(error, StreamGCHMMError) else type(error).__name__
        if problem != self._problem:
            unforeseen = None if isinstance(error, StreamGCHMMError) else error
            log.error("cannot read the results", extra={"problem": problem}, exc_info=unforeseen)
        self._problem = problem


async def read_latest(opener: Opener, with_people: bool) -> Board:
    """The latest day, read once."""
    while True:
        board = Board(_SPAN)
        try:
            async with opener() as source:
                await _read_headlines(source, source.older("plan"), board)
                if with_people:
                    await _read_back(source.older("risk"), "risk", board, lambda c: c.lacks_risks(1))
                return board
        except Replaced:
            await asyncio.sleep(_POLL_SECONDS)


async def _read_past(source: Source, board: Board) -> AsyncGenerator[bool, None]:
    """Yields between steps whether the board is fit to show: whether it has the newest day."""
    plans, risks = source.older("plan"), source.older("risk")
    await _read_headlines(source, plans, board)
    unfinished = board.closed()
    newest = max((community.day for community in unfinished), default=None)
    awaited, count = [community for community in unfinished if community.day == newest], 0
    # With no summary yet, the risks are those of a first day that is being published.
    while (not newest or _any_left(unfinished, lambda c: c.lacks_risks(_SPAN.person))) and (
        values := await anext(risks, None)
    ) is not None:
        board.add("risk", values, older=True)
        count += len(values)
        yield count > _QUICK_RECORDS and not _any_left(awaited, lambda c: c.lacks_risks(1))
    await _read_back(plans, "plan", board, lambda c: c.lacks_plans(_SPAN.person))


async def _read_headlines(source: Source, plans: AsyncGenerator[list[bytes], None], board: Board) -> None:
    """All of the outputs that say which communities and people there are; then the last models and plans."""
    name: OutputName
    for name in ("live", "chart", "summary"):
        async for values in source.older(name):
            board.add(name, values, older=True)
    await _read_back(source.older("model"), "model", board, lambda c: c.learned is None)
    await _read_back(plans, "plan", board, lambda c: c.lacks_plans(2))


async def _read_back(
    older: AsyncGenerator[list[bytes], None],
    name: OutputName,
    board: Board,
    lacking: Callable[[Community], bool],
) -> None:
    """Read until no community lacks anything."""
    left = board.closed()
    while _any_left(left, lacking) and (values := await anext(older, None)) is not None:
        board.add(name, values, older=True)


def _any_left(communities: list[Community], lacking: Callable[[Community], bool]) -> bool:
    """Drops those that lack nothing, so that each is asked about once however many steps there are."""
    while communities and not lacking(communities[-1]):
        communities.pop()
    return bool(communities)
