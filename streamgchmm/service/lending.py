"""Lends small communities to helper processes, when many of them have work at once.

A small close is mostly Python, so threads cannot share the cores. Intake, checkpoints and commits
stay in the worker: a helper's job is a thread's job, run somewhere else.
"""

import asyncio
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

from streamgchmm.errors import StreamGCHMMError
from streamgchmm.model.disease import disease_named, listed_diseases
from streamgchmm.service.helper import ANSWER, LOG, Keeper, pickled
from streamgchmm.stream.community import Community
from streamgchmm.stream.engine import Done, Work

MOST_HELPERS = 4  # the worker's own share of the work could not keep more of them busy
QUEUED_JOBS = 128  # of one shard, so that the helpers are not idle while the worker reads or commits
# It is a rush when this many small jobs, of this many communities, have begun within these seconds.
_RUSH_JOBS, _RUSH_COMMUNITIES, _RUSH_SECONDS = 100, 4, 10
_PIPE_BYTES = 2**20

log = logging.getLogger(__name__)


class HelperLost(StreamGCHMMError):
    """Its communities exist only in the checkpoint now, so the worker must start again from that."""

    def __init__(self) -> None:
        super().__init__(
            "a helper process ended, most likely for lack of memory; allow more, or use --threads 1"
        )


class _Helper:
    """Threads move the bytes, so that a busy event loop leaves no pipe full or empty."""

    def __init__(self) -> None:
        self.ready = self.lost = False
        self.communities = 0
        self._loop = asyncio.get_running_loop()
        self._answers: deque[asyncio.Future[Any] | None] = deque()
        self._outgoing: SimpleQueue[bytes | None] = SimpleQueue()
        level = logging.getLogger("streamgchmm").getEffectiveLevel()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {Keeper.__module__} import main; main()", str(level)],
            bufsize=_PIPE_BYTES,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            process_group=0,  # out of Ctrl-C's reach
        )
        for move, pipe in ((self._write, self._process.stdin), (self._read, self._process.stdout)):
            assert pipe
            _widen(pipe)
            threading.Thread(target=move, args=(pipe,), name="helper", daemon=True).start()

    def tell(self, call: Callable[..., None], *arguments: object) -> None:
        self._answers.append(None)
        self._outgoing.put(pickled((call, *arguments)))

    def ask(self, call: Callable[..., Any], *arguments: object) -> asyncio.Future[Any]:
        self.tell(call, *arguments)
        answer = self._answers[-1] = self._loop.create_future()
        return answer

    def close(self) -> None:
        self._outgoing.put(None)
        self._process.kill()
        self._process.wait()

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while message := self._outgoing.get():
                pipe.write(message)
                if self._outgoing.empty():
                    pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        try:
            with suppress(EOFError, pickle.UnpicklingError, RuntimeError), pipe:  # it ended, or the loop did
                while True:
                    self._loop.call_soon_threadsafe(self._take, *pickle.load(pipe))
        finally:
            self.lost = True

    def _take(self, kind: int, value: Any) -> None:
        if kind == ANSWER:
            if (answer := self._answers.popleft()) and not answer.cancelled():
                answer.set_result(value)
        elif kind == LOG:
            logging.getLogger(value["name"]).handle(logging.makeLogRecord(value))
        else:
            self.ready = True
            log.info("a helper process is ready")


class Helpers:
    """A worker's helper processes. They start at the first rush, or when one is in sight."""

    def __init__(self, count: int) -> None:
        self._to_start = min(count, MOST_HELPERS) if count > 1 else 0
        self._started: list[_Helper] = []
        self._recent: deque[tuple[float, str]] = deque(maxlen=_RUSH_JOBS)
        self._expected = False

    def expect(self, communities: int) -> None:
        """One day of so many is a rush, and the other cores are idle while their files are read."""
        if communities >= _RUSH_JOBS:
            self._expected = True
            self._start()

    def one_for(self, name: str) -> _Helper | None:
        """Note that a small job is about to begin. Returns the helper that should take it, if any."""
        recent = self._recent
        recent.append((time.monotonic(), name))
        rushed = len(recent) == recent.maxlen and recent[-1][0] - recent[0][0] < _RUSH_SECONDS
        if not (self._expected or (rushed and len({name for _, name in recent}) >= _RUSH_COMMUNITIES)):
            return None
        self._start()
        # Nothing is lent until all can share it. One that died while starting is done without.
        living = [helper for helper in self._started if not helper.lost]
        if not all(helper.ready for helper in living):
            return None
        return min(living, key=lambda helper: helper.communities, default=None)

    def check(self) -> None:
        if any(helper.lost and helper.communities for helper in self._started):
            raise HelperLost

    def close(self) -> None:
        for helper in self._started:
            helper.close()

    def _start(self) -> None:
        count, self._to_start = self._to_start, 0
        try:
            self._started.extend(_Helper() for _ in range(count))
        except OSError:
            log.warning("cannot start a helper process", exc_info=True)


class Loans:
    """Where one shard's lent communities are."""

    def __init__(self, helpers: Helpers) -> None:
        self._helpers = helpers
        self._keepers: dict[str, _Helper] = {}

    def offer(self, community: Community) -> bool:
        """Whether a helper took it. If so, this copy must not be used again."""
        if (helper := self._helpers.one_for(community.name)) is None:
            return False
        diseases = {part: disease_named(part) for part in listed_diseases(community.options.disease)}
        helper.tell(Keeper.keep, id(self), community, diseases)
        if community.refit is not None:
            community.refit.cancel()
        helper.communities += 1
        self._keepers[community.name] = helper
        return True

    def run(self, work: Work) -> asyncio.Future[Done | None]:
        return self._keepers[work.name].ask(Keeper.run, id(self), work)

    def recall(self, name: str) -> asyncio.Future[Community]:
        helper = self._keepers[name]

        def settle(_: object) -> None:
            if self._keepers.pop(name, None):
                helper.communities -= 1

        (answer := helper.ask(Keeper.give_back, id(self), name)).add_done_callback(settle)
        return answer

    def end(self) -> None:
        for helper in set(self._keepers.values()):
            helper.tell(Keeper.drop, id(self))
        while self._keepers:
            self._keepers.popitem()[1].communities -= 1


def _widen(pipe: IO[bytes]) -> None:
    with suppress(ImportError, AttributeError, OSError):  # only Linux can
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
