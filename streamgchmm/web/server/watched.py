"""Files that are read again when they change, so that a new token or certificate needs no restart."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from streamgchmm.errors import StreamGCHMMError

log = logging.getLogger(__name__)

Content = TypeVar("Content")
_LOOK_SECONDS = 1


class Watched(Generic[Content]):
    """`read` may fail at the start. If it fails later, `fallback` stands in, or else the last content."""

    def __init__(
        self,
        paths: Sequence[Path | None],
        flag: str,
        read: Callable[[], Content],
        fallback: Content | None = None,
    ) -> None:
        self._paths, self._flag, self._read, self._fallback = list(filter(None, paths)), flag, read, fallback
        self.stamp = list(map(_stamp, self._paths))
        self.content = read()

    def read_again(self) -> None:
        """For content that comes from no file, and whose owner knows when it changes."""
        self.content, self.stamp = self._read(), [(time.monotonic_ns(),)]

    async def run(self) -> None:
        while self._paths:
            await asyncio.sleep(_LOOK_SECONDS)
            if (stamp := list(map(_stamp, self._paths))) != self.stamp:
                try:
                    self.content = await asyncio.to_thread(self._read)
                except (StreamGCHMMError, OSError):  # its message could quote the file
                    log.error("a file can no longer be used; restart to see why", extra={"flag": self._flag})
                    self.content = self.content if self._fallback is None else self._fallback
                self.stamp = stamp


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_ctime_ns
