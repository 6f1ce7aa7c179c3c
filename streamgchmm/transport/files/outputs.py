"""The folder of outputs, DIR/<name>.jsonl: replaced as a whole, or appended to."""

import os
from collections.abc import Iterable, Iterator, Set
from contextlib import ExitStack, contextmanager, suppress
from hashlib import blake2b
from pathlib import Path
from typing import BinaryIO, get_args

from msgspec import Struct

from streamgchmm.errors import SettingsError, StateError
from streamgchmm.stream.wire.outputs import KEYED, Output, OutputName
from streamgchmm.transport.files import keyed
from streamgchmm.transport.files.disk import create_private, lock_folder, make_durable, open_private

NAMES: tuple[OutputName, ...] = get_args(OutputName)
# The outputs in which each record must appear exactly once. A keyed output's may be repeated, and every
# run publishes its current ones again, so the state does not need to know where those files end.
_EXACT = tuple(name for name in NAMES if name not in KEYED)
_TAIL_BYTES = 4096


class End(Struct, frozen=True):
    """Where an output ended at a commit."""

    length: int
    tail: str  # a hash of the last bytes, which tells this file from another


class OutputFolder:
    """Holds the folder's lock until it is closed."""

    def __init__(
        self, folder: Path, inputs: Iterable[Path] = (), also: Iterable[str] = (), locked: bool = False
    ) -> None:
        self.folder = folder
        self._names = (*NAMES, *also)
        self._files: dict[str, BinaryIO] = {}
        self._drafts: dict[str, Path] = {}
        self._compacted_bytes: dict[str, int] = dict.fromkeys(KEYED, 0)
        for source in inputs:
            if any(_same_file(source, self.path(name)) for name in self._names):
                raise SettingsError(f"{source} is an input and would be overwritten; give another --out")
        self._lock = None if locked else lock_folder(folder, "--out")

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.jsonl"

    @property
    def holds_results(self) -> bool:
        return any(_size(self.path(name)) for name in _EXACT if name != "rejected")

    @property
    def published(self) -> bool:
        return not self._drafts

    def draft(self) -> None:
        """Write beside the earlier outputs, which stand until `publish`."""
        for name in self._names:
            self._drafts[name] = self.folder / f".{name}.jsonl.draft"
            self._files[name] = create_private(self._drafts[name])

    def publish(self) -> None:
        """Put the drafts in the outputs' place. Writing can go on."""
        if self._drafts:
            self.sync()
        while self._drafts:
            name, draft = self._drafts.popitem()
            os.replace(draft, self.path(name))

    def resume(self, ends: dict[str, End] | None, same_folder: bool) -> None:
        """Append to the outputs, less whatever was written after the last commit.

        A missing or empty file was moved away, and is started again. Nothing is cut unless every
        other file is known to be the one that `ends` describes.
        """
        if ends is None and self.holds_results:
            raise StateError(
                f"{self.folder} holds results, but --state holds no checkpoint of them; "
                "restore the state, or start again with an empty --out"
            )
        self._files = {name: open_private(self.path(name)) for name in NAMES}
        is_new_state = ends is None
        ends = ends or dict.fromkeys(_EXACT, self._end("rejected", 0))
        filled = [name for name in _EXACT if _size(self.path(name))]
        recognised = same_folder or any(ends[name].length for name in filled)
        for name in filled:
            if self._end(name, ends[name].length) != ends[name] or (self.holds_results and not recognised):
                raise StateError(
                    f"{self.path(name)} is not as this state left it; "
                    "restore it, or move it away and a new one will be started"
                )
        for name in filled:
            if _size(self.path(name)) > ends[name].length:
                self._files[name].truncate(ends[name].length)
        for name in KEYED:
            if is_new_state:
                self._files[name].truncate(0)
            elif not keyed.ends_in_a_whole_line(self._files[name]):
                self._compact(name)

    def write(self, output: Output) -> None:
        name = output.name
        if name not in KEYED:
            self.write_lines(name, output.values)
            return
        self.write_lines(name, [value for value in output.values if value])
        removed = {
            key for key, value in dict(zip(output.keys, output.values, strict=True)).items() if not value
        }
        if removed or keyed.has_outgrown(self._files[name], self._compacted_bytes[name]):
            self._compact(name, removed)

    def write_lines(self, name: str, lines: list[bytes]) -> None:
        if lines:
            self._files[name].writelines((b"\n".join(lines), b"\n"))

    def flush(self) -> None:
        for file in self._files.values():
            file.flush()

    def sync(self) -> dict[str, End]:
        """Put all that was written on the disk, and say where each output but the keyed ones ends."""
        for file in self._files.values():
            make_durable(file)
        return {name: self._end(name, os.fstat(self._files[name].fileno()).st_size) for name in _EXACT}

    def close(self) -> None:
        with ExitStack() as closing:
            if self._lock is not None:
                closing.callback(os.close, self._lock)
            for draft in self._drafts.values():
                closing.callback(draft.unlink, missing_ok=True)
            for file in self._files.values():
                closing.enter_context(file)

    def _compact(self, name: str, removed: Set[bytes] = frozenset()) -> None:
        path = self._drafts.get(name, self.path(name))
        self._files[name].close()
        keyed.compact(path, removed)
        self._files[name], self._compacted_bytes[name] = open_private(path), _size(path)

    def _end(self, name: str, length: int) -> End:
        start = max(0, length - _TAIL_BYTES)
        tail = os.pread(self._files[name].fileno(), length - start, start)
        return End(length, blake2b(tail, digest_size=16).hexdigest())


@contextmanager
def replacing(folder: Path, inputs: Iterable[Path] = (), also: Iterable[str] = ()) -> Iterator[OutputFolder]:
    """Outputs that replace the folder's earlier ones if the block ends without an error."""
    outputs = OutputFolder(folder, inputs, also)
    try:
        outputs.draft()
        yield outputs
        outputs.publish()
    finally:
        outputs.close()


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _same_file(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return False
