"""Every community's latest results, from encoded records."""

from collections.abc import Callable
from typing import Any

import msgspec

from streamgchmm.stream.wire.chart import Chart
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import KEYED, OutputName, Risk, Summary
from streamgchmm.stream.wire.plan import Plan
from streamgchmm.web.results.community import Community, Span
from streamgchmm.web.results.learned import Learned

_KINDS: dict[OutputName, tuple[Any, Callable[[Community, Any, bool], object]]] = {
    "risk": (Risk, Community.add_risk),
    "summary": (Summary, Community.add_summary),
    "plan": (Plan, Community.add_plan),
    "model": (Learned, Community.add_model),
    "live": (Live, Community.add_live),
    "chart": (Chart, Community.add_chart),
}


class Board:
    def __init__(self, span: Span) -> None:
        self.span = span
        self.unreadable = 0  # records that were skipped
        self._communities: dict[str, Community] = {}

    def __getitem__(self, name: str) -> Community:
        """The community, which is made if need be."""
        if name not in self._communities:
            self._communities[name] = Community(name, self.span)
        return self._communities[name]

    def get(self, name: str) -> Community | None:
        """The community, if it has a closed day or a live plan to show."""
        community = self._communities.get(name)
        return community if community and (community.summary or community.live) else None

    def communities(self) -> list[Community]:
        """Those with something to show, the worst first by their last closed day."""
        return sorted(filter(None, map(self.get, self._communities)), key=_severity)

    def closed(self) -> list[Community]:
        """Those with a closed day, the worst first."""
        return [community for community in self.communities() if community.summary]

    def is_elsewhere(self, person: str, community: str) -> bool:
        """Whether another community has someone with this id."""
        return any(other.knows(person) for other in self._communities.values() if other.name != community)

    def add(self, name: OutputName, values: list[bytes], older: bool) -> None:
        kind, add = _KINDS[name]
        from_json, from_msgpack = msgspec.json.Decoder(kind).decode, msgspec.msgpack.Decoder(kind).decode
        for value in values:
            if not value and name in KEYED:  # a removed key, of which the live plan tells
                continue
            try:
                record = from_json(value) if value[:1] == b"{" else from_msgpack(value)
            except (msgspec.DecodeError, ValueError, RecursionError):
                self.unreadable += 1
                continue
            if name == "risk" and not 0 <= record.risk <= 1:
                self.unreadable += 1
            else:
                add(self[record.community], record, older)

    def settle(self) -> None:
        for community in self._communities.values():
            community.settle()


def _severity(community: Community) -> tuple[bool, float, float, str]:
    summary = community.summary
    if summary is None:
        return True, 0, 0, community.name
    return not summary.alarm, -round(summary.outbreak, 1), -summary.expected_infectious, community.name
