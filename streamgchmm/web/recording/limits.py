"""How much one token may send. Each limit is far above what a site sends, and is there to stop a runaway."""

import math
import time

from starlette.exceptions import HTTPException

FORM_BYTES = 2**14
EVENTS_BYTES = 2**20  # about 10,000 events, and as much as Kafka takes in one record by default
UPLOAD_BYTES = 20 * 2**20  # a year of a large home's sheets is about 2 MB
UPLOAD_ROWS = 500_000


class RateLimit:
    """A token bucket for each token."""

    def __init__(self, burst: int, per_second: float) -> None:
        self._burst, self._per_second = burst, per_second
        self._left: dict[bytes, tuple[float, float]] = {}  # the requests that were left, and when

    def admit(self, token: bytes) -> None:
        now = time.monotonic()
        left, then = self._left.get(token, (self._burst, now))
        left = min(left + (now - then) * self._per_second, self._burst)
        if left < 1:
            wait = {"Retry-After": str(math.ceil(1 / self._per_second))}
            raise HTTPException(429, "Too many requests came with this token. Wait a moment.", wait)
        self._left[token] = left - 1, now


def for_entries() -> RateLimit:
    return RateLimit(burst=600, per_second=50)


def for_uploads() -> RateLimit:
    """Each change to a column's role sends the files again."""
    return RateLimit(burst=30, per_second=1)
