"""Where published records are read from."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from streamgchmm.stream.wire.outputs import OutputName

# The live plan says who is forgotten, so it is read first. A summary is published after the rest of its
# day, so it is read last.
FOLLOWED: tuple[OutputName, ...] = ("live", "chart", "model", "risk", "plan", "summary")


class Replaced(Exception):
    """The records no longer continue those that were read, so reading must begin again."""


class Source(Protocol):
    """The outputs, divided at where each ended when it was opened. Failures are `StreamGCHMMError`s."""

    def older(self, name: OutputName) -> AsyncGenerator[list[bytes], None]:
        """The records before that point, newest first, about a megabyte at a time."""

    def newer(self) -> AsyncIterator[tuple[OutputName, list[bytes]]]:
        """The records that have come since the last call, oldest first. Raises `Replaced`."""


Opener = Callable[[], AbstractAsyncContextManager[Source]]
