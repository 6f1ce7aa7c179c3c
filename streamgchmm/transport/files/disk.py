"""Private files and folders, written so that a crash or a power cut leaves them whole."""

import fcntl
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from streamgchmm.errors import SettingsError, StreamGCHMMError, naming


class _NamedInErrors(io.FileIO):
    def write(self, content: Any, /) -> int:
        with naming(str(self.name)):
            return super().write(content)


def lock_folder(folder: Path, flag: str) -> int:
    """Create the folder if need be, and keep other runs out until the returned descriptor is closed."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise SettingsError(f"{folder} is not a folder; give {flag} a folder") from None
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StreamGCHMMError(
            f"{folder} is locked by another run; wait for it to end, or give {flag} another folder"
        ) from None
    return descriptor


def open_private(path: Path) -> BinaryIO:
    """Open a file for reading and appending, which only its owner can read."""
    file = _NamedInErrors(path, "a+", opener=lambda name, flags: os.open(name, flags, 0o600))
    os.fchmod(file.fileno(), 0o600)
    return cast(BinaryIO, io.BufferedRandom(file))


def create_private(path: Path) -> BinaryIO:
    path.unlink(missing_ok=True)
    return open_private(path)


@contextmanager
def replacing_whole(paths: Sequence[Path]) -> Iterator[list[BinaryIO]]:
    """Private files that take the paths' place only when all are whole."""
    drafts = [path.with_name(f".{path.name}.draft") for path in paths]
    try:
        with ExitStack() as files:
            yield [files.enter_context(create_private(draft)) for draft in drafts]
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def make_durable(file: BinaryIO) -> None:
    file.flush()
    with naming(file.name):
        os.fsync(file.fileno())
