"""A whole output folder, read once for a report. Its records may be in any order, or repeated."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TypeVar

from msgspec import Struct

from streamgchmm.errors import InputError
from streamgchmm.model.record import VERSION
from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import Risk, Summary
from streamgchmm.stream.wire.plan import Plan
from streamgchmm.transport.files.results import read_records
from streamgchmm.transport.journal.database import journal_in
from streamgchmm.web.results.board import Board
from streamgchmm.web.results.community import Span
from streamgchmm.web.results.learned import Learned

Record = TypeVar("Record")

_SPAN = Span(person=180, curve=3650)


class _Rejection(Struct):
    reason: str


def read_folder(folder: Path, only: str | None) -> Board:
    """One community, or all. Only `risk.jsonl` must be there, so the risk topic alone will do."""
    board = Board(_SPAN)
    for live in _optional(folder / "live.jsonl", Live):
        if only in (None, live.community):
            board[live.community].add_live(live, older=False)
    for name, summaries in _read_risks(folder / "risk.jsonl", only, board).items():
        board[name].summaries = summaries
        board[name].show(max(summaries))
    for summary in _optional(folder / "summary.jsonl", Summary):
        if (community := board.get(summary.community)) and summary.day <= community.day:
            community.summaries[summary.day] = summary
    for plan in _optional(folder / "plan.jsonl", Plan):
        if community := board.get(plan.community):
            community.add_plan(plan, older=False)
    for learned in _optional(path := folder / "model.jsonl", Learned):
        if learned.version > VERSION:
            raise InputError(f"{path} has version {learned.version}, from a later release; write it again")
        if community := board.get(learned.community):
            community.add_model(learned, older=False)
    for chart in _optional(folder / "chart.jsonl", Chart):
        if community := board.get(chart.community):
            community.add_chart(chart, older=False)
    for community in board.closed():
        community.show(community.day)
    return board


def count_rejected(folder: Path) -> Counter[str]:
    return Counter(record.reason for record in _optional(folder / "rejected.jsonl", _Rejection))


def _read_risks(path: Path, only: str | None, board: Board) -> dict[str, dict[date, Summary]]:
    """Returns each community's days, summarised as far as risks allow."""
    found: dict[str, dict[date, Summary]] = {}
    other = None
    for record in read_records(path, Risk):
        name, day, risk = record.community, record.day, record.risk
        if not 0 <= risk <= 1:
            raise InputError(f"{path} holds a risk of {risk}, not from 0 to 1; write it again")
        if only not in (None, name):
            other = name
        elif record.final and board[name].add_risk(record, older=False):
            days = found.setdefault(name, {})
            summary = days.get(day) or days.setdefault(day, Summary(name, day, 0, 0, 0, 0, 0, 0, True))
            summary.people += 1
            summary.expected_infectious += risk
            summary.expected_new += risk * (1 - record.source.ongoing)
            summary.high_risk += risk >= 0.5
    if found or board.communities():
        return found
    if other is not None:
        raise InputError(f"{path} has no closed day of --community {only!r}; it has {other!r}, for one")
    raise InputError(f"{path} holds no final records; close a day first, as `replay --close` does")


def _optional(path: Path, kind: type[Record]) -> Iterator[Record]:
    return read_records(path, kind) if path.exists() or journal_in(path.parent) else iter(())
