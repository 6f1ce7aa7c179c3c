"""Each community's recent rejections, so that its live plan can say what needs correcting."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.stream.intake.mentions import subject_of
from streamgchmm.stream.wire.live import Rejection
from streamgchmm.stream.wire.outputs import Rejected

_SHOWN_FOR = timedelta(days=3)  # so that one from Friday evening is still there on Monday morning
_MOST_KEPT = 20  # for each community; older ones are only counted
_MOST_COMMUNITIES = 10_000  # since a bad event can name any community, including one that does not exist
_COPIED = ("reason", "detail", "topic", "partition", "offset", "file", "line")


def unnamed(rejections: list[Rejection], people: Collection[str]) -> list[Rejection]:
    return [replace(each, person=None) if each.person in people else each for each in rejections]


class Recent(Struct):
    """One community's rejections. It is stored."""

    latest: list[Rejection] = []  # oldest first
    by_hour: dict[int, int] = {}  # how many more there were, by the epoch hour in which they came

    def add(self, rejection: Rejection) -> None:
        self.latest.append(rejection)
        if len(self.latest) > _MOST_KEPT:
            hour = int(self.latest.pop(0).at.timestamp() // 3600)
            self.by_hour[hour] = self.by_hour.get(hour, 0) + 1

    def drop_before(self, first: datetime) -> None:
        self.latest = [rejection for rejection in self.latest if rejection.at >= first]
        self.by_hour = {hour: n for hour, n in self.by_hour.items() if hour * 3600 >= first.timestamp()}


class Rejections:
    """A shard's rejections, by community. The caller empties `changed` as it deals with them.

    Rows of files that could not be read are kept apart, and are not stored. Every replay meets them
    again for as long as they are wrong, so a row that has been corrected is no longer shown. Those whose
    community cannot be told are shown to every community, under None.
    """

    def __init__(self) -> None:
        self.stored: dict[str | None, Recent] = {}
        self.changed: set[str | None] = set()
        self._unreadable_rows: dict[str | None, Recent] = {}

    def note(self, rejected: Rejected, community: str | None, now: float) -> None:
        is_row = rejected.file is not None and rejected.reason in ("malformed", "invalid")
        kept = self._unreadable_rows if is_row else self.stored
        if (community is None and not is_row) or (community not in kept and len(kept) >= _MOST_COMMUNITIES):
            return
        fields = {name: getattr(rejected, name) for name in _COPIED}
        # A row that is shown to every community must not name anyone.
        person = subject_of(rejected.original) if community is not None else None
        rejection = Rejection(at=datetime.fromtimestamp(now, UTC), person=person, **fields)
        kept.setdefault(community, Recent()).add(rejection)
        self.changed.add(community)

    def erase(self, community: str, person: str) -> None:
        for recent in filter(None, (self.stored.get(community), self._unreadable_rows.get(community))):
            recent.latest = unnamed(recent.latest, [person])

    def of(self, community: str, now: float) -> tuple[list[Rejection], int]:
        """The latest, newest first, and how many there are in all."""
        found = self.stored.get(community), *map(self._unreadable_rows.get, (community, None))
        latest, earlier = [], 0
        for recent in filter(None, found):
            recent.drop_before(datetime.fromtimestamp(now, UTC) - _SHOWN_FOR)
            latest += recent.latest
            earlier += sum(recent.by_hour.values())
        return sorted(latest, key=lambda each: each.at)[::-1][:_MOST_KEPT], len(latest) + earlier
