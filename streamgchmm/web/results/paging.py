"""Pages of people, highest risk first, that skip nobody however the risks move between requests.

The first page fixes an order, and later pages follow it with each person's latest record.
"""

import secrets
import time
from bisect import bisect_right
from typing import NamedTuple

from streamgchmm.stream.wire.outputs import Risk
from streamgchmm.web.results.community import Community, rank

# Orders are dropped past any of these limits, which hold their memory to about 40 MB.
_KEPT_SECONDS, _MOST_ORDERS, _MOST_IDS = 600, 1000, 5_000_000


class _Order(NamedTuple):
    community: str
    people: list[str]
    used_at: float


class Pager:
    def __init__(self) -> None:
        self._orders: dict[str, _Order] = {}  # the least recently used first

    def page(self, community: Community, limit: int, after: str | None) -> tuple[list[Risk], str | None]:
        """The records, and the `after` of the next page. Raises `ValueError` for a bad `after`."""
        key, people, start = self._resume(community, after)
        records = list(filter(None, map(community.latest, people[start : start + limit])))
        if start + limit >= len(people):
            return records, None
        self._keep(key, _Order(community.name, people, time.monotonic()))
        return records, f"{key}:{start + limit}"

    def _resume(self, community: Community, after: str | None) -> tuple[str, list[str], int]:
        key, _, rest = (after or "").partition(":")
        start = 0
        if key.startswith("order"):
            if not rest.isdecimal():
                raise ValueError(after)
            if (order := self._orders.get(key)) and order.community == community.name:
                return key, order.people, int(rest)
            # The order is lost, as after a restart. Starting again repeats people, but skips none.
        elif after is not None:  # RISK:PERSON, as earlier releases wrote it
            start = bisect_right(community.ranked(), (-float(key), rest), key=rank)
        return f"order{secrets.token_hex(8)}", [record.person for record in community.ranked()], start

    def _keep(self, key: str, order: _Order) -> None:
        self._orders.pop(key, None)
        ids = len(order.people) + sum(len(each.people) for each in self._orders.values())
        for old_key, old in list(self._orders.items()):
            fresh = order.used_at - old.used_at < _KEPT_SECONDS
            if fresh and ids <= _MOST_IDS and len(self._orders) < _MOST_ORDERS:
                break
            ids -= len(self._orders.pop(old_key).people)
        self._orders[key] = order
