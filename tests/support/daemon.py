"""The daemon in the test's own process."""

import asyncio
import json

from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup
from streamgchmm.service.daemon import serve
from streamgchmm.transport import memory


class Stored(memory.MemoryTransport):
    """The embedded transport with a checkpoint."""

    durable = True

    def __init__(self, events, store=None):
        self.finals, self.store, self.read_so_far = [], {} if store is None else store, 0
        super().__init__(map(self._encode, events), self._keep)

    def _encode(self, event):
        self.read_so_far += 1
        return json.dumps(event).encode()

    def _keep(self, output):
        self.finals += map(json.loads, output.values) if output.name == "risk" else []

    async def restore(self):
        return dict(self.store)

    async def commit(self, commit):
        await super().commit(commit)
        self.store = {key: piece for key, piece in (self.store | commit.state).items() if piece is not None}

    def of(self, community):
        return [record for record in self.finals if record["community"] == community]


def running(transport, **arguments):
    return serve(transport, Setup(lambda _: Options()), provisional=False, **arguments)


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.01)
