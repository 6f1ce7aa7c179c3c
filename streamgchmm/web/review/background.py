"""Works reviews out on a thread of their own, one at a time, and keeps the last few in memory."""

import logging
import threading
import time
from collections.abc import Callable, Hashable

from streamgchmm.errors import StreamGCHMMError
from streamgchmm.inference.learning.methods import Progress
from streamgchmm.review.review import Review

log = logging.getLogger(__name__)

_KEPT_SECONDS = 15 * 60  # long enough to read, print and download one, and then it is made anew
_ABANDONED_SECONDS = 60  # a page that waits asks every few seconds
_MOST_KEPT = 16


class _Dropped(Exception):
    pass


class Job:
    """When it is done it has a `review`, or else a `problem` in words for the reader."""

    def __init__(self, community: str, work: Callable[[Progress], Review], turn: threading.Lock) -> None:
        self.community = community
        self.stage, self.done, self.most = "waiting for another review to finish", 0, 1
        self.review: Review | None = None
        self.problem = ""
        self.dropped = False
        self.asked_at = time.monotonic()
        self._finished_at: float | None = None
        threading.Thread(target=self._run, args=(work, turn), name="review", daemon=True).start()

    @property
    def finished(self) -> bool:
        return self._finished_at is not None

    @property
    def spent(self) -> bool:
        if self._finished_at is None:
            return self.dropped or time.monotonic() > self.asked_at + _ABANDONED_SECONDS
        return self.dropped or time.monotonic() > self._finished_at + _KEPT_SECONDS

    def _run(self, work: Callable[[Progress], Review], turn: threading.Lock) -> None:
        try:
            with turn:
                self._advance("reading the records", 0, 1)
                self.review = work(self._advance)
        except _Dropped:
            self.dropped = True
        except StreamGCHMMError as error:
            self.problem = f"The review could not be made: {error}."
        except Exception as error:  # its message might name someone, so only its kind is logged
            log.error("a review failed", extra={"community": self.community, "error": type(error).__name__})
            self.problem = "The review could not be made. The server's log says why."
        self._finished_at = time.monotonic()

    def _advance(self, stage: str, done: int, most: int) -> None:
        if self.spent:
            raise _Dropped
        self.stage, self.done, self.most = stage, done, most


class Jobs:
    """Any thread may use it."""

    def __init__(self) -> None:
        self._jobs: dict[tuple[str, Hashable], Job] = {}
        self._eras: dict[str, object] = {}
        self._lock, self._turn = threading.RLock(), threading.Lock()

    def job(
        self, community: str, era: object, key: Hashable, work: Callable[[Progress], Review]
    ) -> Job | None:
        """The job with this key, which is started if there is none. None if too many are waiting.

        When a community's `era` changes, its earlier jobs are dropped.
        """
        with self._lock:
            if self._eras.setdefault(community, era) != era:
                self.drop(community)
                self._eras[community] = era
            self._jobs = {known: job for known, job in self._jobs.items() if not job.spent}
            if (community, key) not in self._jobs:
                if len(self._jobs) >= _MOST_KEPT:
                    oldest = next((known for known, job in self._jobs.items() if job.finished), None)
                    if oldest is None:
                        return None
                    del self._jobs[oldest]
                self._jobs[community, key] = Job(community, work, self._turn)
            job = self._jobs[community, key]
            job.asked_at = time.monotonic()
            return job

    def drop(self, community: str) -> None:
        """Stop the community's reviews that are under way, and let go of those that are done."""
        with self._lock:
            for known in [known for known in self._jobs if known[0] == community]:
                self._jobs.pop(known).dropped = True
