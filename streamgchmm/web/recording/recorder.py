"""Where the forms and the write route put what they are given."""

import asyncio
from collections.abc import Callable
from datetime import date, datetime
from zoneinfo import ZoneInfo

from streamgchmm.model.options import Options
from streamgchmm.transport.journal.entries import Entry, Journal


class Recorder:
    """Records in a site's own journal."""

    keeps_everything = True  # names, uploads and the whole log, which on Kafka have nowhere to go

    def __init__(self, journal: Journal, options: Callable[[str], Options]) -> None:
        self.journal, self.options = journal, options
        self.changes = 0  # so that a page can tell that its log is out of date

    @property
    def refusal(self) -> str:
        """Why nothing may be recorded here at all, if so."""
        return ""

    @property
    def offers_forms(self) -> bool:
        """Whether it is known that entries may be stored."""
        return True

    @property
    def trouble(self) -> str:
        """Why the last attempt to store something failed, if it did."""
        return self.journal.database.trouble

    def today(self, community: str) -> date:
        return datetime.now(ZoneInfo(self.options(community).timezone)).date()

    def floor(self, community: str) -> date | None:
        """The oldest day that can still be recorded. A new community may begin on any."""
        calendar = self.journal.calendars().get(community)
        return calendar.floor(self.options(community).window) if calendar else None

    def catch_up(self, community: str, person: str) -> None:
        """Learn what others have recorded about the person. A site's journal has it all already."""

    async def store(self, make: Callable[[], Entry], key: bytes | None, request: bytes | None) -> int:
        """Make the entry while no other can be stored, and return its number once it is durable.

        If the key has been used, nothing is made. Raises KeyReused or StreamGCHMMError.
        """

        def make_and_add() -> int:
            with self.journal.database.transaction():
                earlier = self.journal.entry_with(key, request)
                return earlier or self.journal.add(make()._replace(key=key, request=request))

        number = await asyncio.to_thread(make_and_add)
        self.changes += 1
        return number
