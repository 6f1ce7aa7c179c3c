"""Hands parcels from the threads that read to the one that takes them, a few at a time."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Set

from streamgchmm.stream.outputs import Origin
from streamgchmm.transport.files.parcel import Parcel

_WAITING_PARCELS = 4


class _Stopped(Exception):
    """Unwinds a reading thread."""


class Lane:
    """One reading thread's end of the feed."""

    def __init__(self, changed: threading.Condition, stopped: threading.Event) -> None:
        self._changed, self._stopped = changed, stopped
        self.parcels: deque[Parcel] = deque()
        self.idle_at = 0.0  # when the input last had nothing more to give
        self.complete_until = 0.0  # all that was written before this has been taken
        self.done = False
        self.error: Exception | None = None

    def put(self, parcel: Parcel) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self.parcels) < _WAITING_PARCELS or self._stopped.is_set())
            self.pause(0)
            self.parcels.append(parcel)
            self._changed.notify_all()

    def pause(self, seconds: float) -> None:
        """Sleep, and end the thread if the feed has stopped."""
        if self._stopped.wait(seconds):
            raise _Stopped

    def run(self, fill: Callable[["Lane"], None]) -> None:
        try:
            fill(self)
        except Exception as error:
            self.error = error
        with self._changed:
            self.done = True
            self._changed.notify_all()


class Feed:
    def __init__(self, fillers: Mapping[Origin, Callable[[Lane], None]]) -> None:
        self._changed, self._stopped = threading.Condition(), threading.Event()
        self._lanes = {origin: Lane(self._changed, self._stopped) for origin in fillers}
        for origin, lane in self._lanes.items():
            # A daemon thread, since nothing can wake one that is opening a named pipe.
            threading.Thread(target=lane.run, args=(fillers[origin],), daemon=True).start()

    @property
    def ended(self) -> bool:
        return all(lane.done and not lane.parcels and not lane.error for lane in self._lanes.values())

    def ready(self, paused: Set[Origin] = frozenset()) -> bool:
        """Whether `take` has something to give, or never will."""
        return self.ended or self._stopped.is_set() or self._next(paused) is not None

    def wait(self, timeout: float | None, paused: Set[Origin] = frozenset()) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.ready(paused), timeout)

    def take(self, paused: Set[Origin] = frozenset()) -> Parcel:
        """The next parcel, or an empty one. Raises what a thread raised, after all it read before."""
        with self._changed:
            if (origin := self._next(paused)) is None:
                return Parcel()
            lane = self._lanes[origin] = self._lanes.pop(origin)  # to the back, so lanes take turns
            if lane.error and not lane.parcels:
                raise lane.error
            self._changed.notify_all()
            return lane.parcels.popleft()

    def complete_until(self) -> dict[Origin, float]:
        with self._changed:
            for lane in self._lanes.values():
                if not lane.parcels and not lane.error:
                    lane.complete_until = time.time() if lane.done else lane.idle_at
            return {origin: lane.complete_until for origin, lane in self._lanes.items()}

    def stop(self) -> None:
        self._stopped.set()
        with self._changed:
            self._changed.notify_all()

    def _next(self, paused: Set[Origin]) -> Origin | None:
        waiting = [origin for origin, lane in self._lanes.items() if lane.parcels or lane.error]
        others_done = all(lane.done for origin, lane in self._lanes.items() if origin not in paused)
        wanted = [origin for origin in waiting if origin not in paused]
        return next(iter(wanted or (waiting if others_done else ())), None)
