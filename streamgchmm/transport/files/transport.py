"""Files as the loop's transport: one shard, which owns every community."""

import asyncio
import os
import threading
from collections.abc import AsyncIterator, Callable, Mapping, Sequence, Set
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.delivery import Commit, Delivery
from streamgchmm.stream.wire.outputs import Encoding, Origin, Rejected
from streamgchmm.tables.open.source import name_of
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.reader import Reader, Tell
from streamgchmm.transport.files.corrections import Corrections
from streamgchmm.transport.files.feed import Feed
from streamgchmm.transport.files.outputs import OutputFolder
from streamgchmm.transport.files.parcel import apply_marks
from streamgchmm.transport.files.reading import checked_inputs, start_reading
from streamgchmm.transport.files.state import StateFolder
from streamgchmm.transport.files.streams import STANDARD_INPUT
from streamgchmm.transport.protocol import Shard

_MARKS, _LEDGER = "\0marks", "\0ledger"  # keys that no piece of a checkpoint has


class FileTransport:
    """Use it in a `with` block, which holds the folders' locks.

    With a state folder, outputs are appended. Without, they are drafts until `publish` is called;
    those of a stream are published with its first result, since it may never end.
    """

    encoding: Encoding = "json"
    connected = True
    number = 0

    def __init__(
        self,
        inputs: Sequence[Path],
        given: InputOptions,
        options: Callable[[str], Options],
        out: Path,
        *,
        state: Path | None = None,
        close: bool = False,
        follow: bool = False,
        tell: Tell | None = None,
    ) -> None:
        self._inputs = checked_inputs(inputs)
        self._reader = Reader(given, options, tell)
        self._follow = follow
        self._close_at_end = close or state is None
        self._feed: Feed | None = None
        self._marks: dict[bytes, bool] = {}
        self._new_marks: dict[bytes, bool | None] = {}
        self._new_ledger: dict[str, bytes | None] = {}
        self._writing = threading.Lock()
        self.durable = state is not None
        self.streaming = follow or STANDARD_INPUT in self._inputs
        self.repeats = 0  # events skipped because the state had them already
        self.first_rejected: Rejected | None = None
        with ExitStack() as opened:
            self._state = opened.enter_context(closing(StateFolder(state))) if state else None
            shared = state is not None and out.exists() and out.samefile(state)
            self.outputs = opened.enter_context(closing(OutputFolder(out, self._inputs, locked=shared)))
            self._opened = opened.pop_all()

    def __enter__(self) -> "FileTransport":
        return self

    def __exit__(self, *_: object) -> None:
        with self._writing:  # a cancelled commit runs on in its thread
            self._opened.close()

    async def start(self) -> None:
        pass

    async def shards(self) -> AsyncIterator[Shard]:
        yield self

    async def stop(self) -> None:
        if self._feed:
            self._feed.stop()

    def owns(self, community: str) -> bool:
        return True

    async def restore(self) -> dict[str, bytes]:
        pieces = await asyncio.to_thread(self._open)
        known = dict(self._marks) if self.durable else None
        ledger, corrections = pieces.pop(_LEDGER, None), None
        if self.streaming:  # a stream's events and its `forget`s are in no ledger, which would go stale
            self._new_ledger = {_LEDGER: None}
        elif self.durable:
            corrections = Corrections(ledger, self._reader)
        self._feed = start_reading(self._inputs, self._reader, known, self._follow, corrections)
        return pieces

    async def read(self, timeout: float, paused: Set[Origin]) -> Delivery:
        assert self._feed
        if self._feed.ready():
            await asyncio.sleep(0)
        else:
            await asyncio.to_thread(self._feed.wait, timeout)
        parcel = self._feed.take()
        self._new_marks |= parcel.marks
        if parcel.ledger:
            self._new_ledger = {_LEDGER: parcel.ledger}
        self.repeats += parcel.repeats
        delivery = parcel.delivery
        delivery.complete_until = self._feed.complete_until() if self._follow else {}
        delivery.ended = self._feed.ended
        delivery.close_at_end = self._close_at_end
        delivery.communities = len(self._reader.context.days)
        return delivery

    async def commit(self, commit: Commit) -> None:
        marks, self._new_marks = self._new_marks, {}
        ledger, self._new_ledger = self._new_ledger, {}
        await asyncio.to_thread(self._commit, commit, marks, ledger)

    async def release(self) -> None:
        await self.stop()

    def _open(self) -> dict[str, bytes]:
        with self._writing:
            if self._state is None:
                self.outputs.draft()
                if self.streaming and not self.outputs.holds_results:
                    self.outputs.publish()
                return {}
            pieces = self._state.load()
            if _MARKS in pieces:
                self._marks = msgspec.msgpack.decode(pieces.pop(_MARKS), type=dict[bytes, bool])
            before = self._state.manifest
            self.outputs.resume(before.ends if before else None, bool(before and before.out == self._out))
            # Before any output is written, so that a crash finds where each began.
            self._save({})
            return pieces

    def _commit(
        self, commit: Commit, marks: Mapping[bytes, bool | None], ledger: dict[str, bytes | None]
    ) -> None:
        """1. Append the outputs. 2. Put them on the disk. 3. Commit the state, marks and outputs' lengths."""
        with self._writing:
            for output in commit.outputs:
                self.outputs.write(output)
                if output.name != "rejected" and self.streaming:
                    self.outputs.publish()
                elif output.name == "rejected" and output.values and not self.first_rejected:
                    self.first_rejected = msgspec.json.decode(output.values[0], type=Rejected)
            self.outputs.flush()
            if self._state is None:
                return
            changes = dict(commit.state) | ledger
            if marks:
                apply_marks(self._marks, marks)
                changes[_MARKS] = msgspec.msgpack.encode(self._marks)
            self._save(changes)

    def _save(self, changes: Mapping[str, bytes | None]) -> None:
        assert self._state
        self._state.commit(changes, self._out, self.outputs.sync())

    @property
    def _out(self) -> str:
        return name_of(Path(os.path.realpath(self.outputs.folder)))
