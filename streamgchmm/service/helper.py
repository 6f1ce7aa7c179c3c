"""A helper process: it keeps the small communities that it is lent, and runs their jobs in order.

Calls come pickled on standard input and are answered on standard output. It stores nothing and
reads no events, so it can be killed at any time.
"""

import copyreg
import io
import logging
import os
import pickle
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

from streamgchmm.model.disease import Disease, remember_disease
from streamgchmm.service import heap
from streamgchmm.service.logs import describe_error
from streamgchmm.stream.community import Community
from streamgchmm.stream.engine import Done, Work
from streamgchmm.stream.intake import packed_ids
from streamgchmm.stream.intake.numbering import Numbering

ANSWER, LOG, READY = range(3)

# A sealed inbox's numbering is empty, but leads back to its community's whole intake.
_REDUCERS = copyreg.dispatch_table | {Numbering: lambda _: (Numbering, ())}


def pickled(message: object) -> bytes:
    pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = _REDUCERS
    pickler.dump(message)
    return file.getvalue()


class Keeper:
    """The calls that a helper takes. A `lender` tells one ownership of a shard from the next."""

    def __init__(self) -> None:
        self.thread = ThreadPoolExecutor(1)  # refits queue here too, behind the calls that wait
        self._kept: dict[int, dict[str, Community]] = {}

    def keep(self, lender: int, community: Community, diseases: dict[str, Disease | None]) -> None:
        for setting, disease in diseases.items():
            remember_disease(setting, disease)  # its file may have changed since
        self._kept.setdefault(lender, {})[community.name] = community

    def run(self, lender: int, work: Work) -> Done | None:
        community = self._kept[lender][work.name]
        done = work._replace(community=community).attempt()
        if done is not None and community.refit is not None:
            community.refit.start(self.thread)
        return done and done._replace(outputs=list(done.outputs))

    def give_back(self, lender: int, name: str) -> Community:
        return self._kept[lender].pop(name)

    def drop(self, lender: int) -> None:
        for community in self._kept.pop(lender, {}).values():
            if community.refit is not None:
                community.refit.cancel()


class _Relay(logging.Handler):
    def __init__(self, send: Callable[[int, object], None]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        fields = vars(record) | {"msg": record.getMessage(), "args": None, "exc_info": None}
        if record.exc_info and record.exc_info[1]:
            fields |= describe_error(record.exc_info[1])
        self._send(LOG, fields)


def _serve(calls: IO[bytes], answers: IO[bytes]) -> None:
    keeper, root = Keeper(), logging.getLogger()

    def send(kind: int, value: object) -> None:
        with suppress(BrokenPipeError):
            answers.write(pickled((kind, value)))
            answers.flush()

    def answer(call: Callable[..., object], *arguments: Any) -> None:
        try:
            send(ANSWER, call(keeper, *arguments))
        except BaseException:
            root.exception("a helper process failed")
            os._exit(1)

    root.addHandler(_Relay(send))
    logging.getLogger("streamgchmm").setLevel(int(sys.argv[1]))
    packed_ids.compile_now()  # any first kernel sets numba up, which takes half a second
    send(READY, None)
    with suppress(EOFError, pickle.UnpicklingError):  # the worker has gone
        while True:
            keeper.thread.submit(answer, *pickle.load(calls))


def main() -> None:
    heap.collect_seldom()
    for number in (signal.SIGTERM, signal.SIGINT):  # systemd signals every process; the worker decides
        signal.signal(number, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(sys.stdin.buffer, answers)
    os._exit(0)
