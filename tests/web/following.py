"""A follower of a folder, for a test to step through."""

import asyncio
from functools import partial

from streamgchmm.web.results import follower as following
from streamgchmm.web.results.folder import open_folder
from tests.web.records import on


class Following:
    """The follower runs only while something is awaited of it."""

    def __init__(self, folder, opener=open_folder):
        self.follower, self._runner = following.Follower(partial(opener, folder)), asyncio.Runner()

    def __enter__(self):
        self._task = self._runner.get_loop().create_task(self.follower.run())
        self.until(lambda: not self.follower.catching_up)
        return self

    def __exit__(self, *_):
        self._runner.close()

    @property
    def hall(self):
        return self.follower.board.get("hall")

    def until(self, condition):
        async def wait():
            async with asyncio.timeout(30):
                while not condition():
                    await asyncio.sleep(0.002)

        self._runner.run(wait())

    def shows(self, day, risks):
        def seen():
            return self.hall and (self.hall.day, {each.person: each.risk for each in self.hall.ranked()})

        self.until(lambda: seen() == (on(day), risks))
