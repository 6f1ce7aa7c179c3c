"""Tells from its content what kind of file an input is, and reads it as records."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from zoneinfo import ZoneInfo

from streamgchmm.model.options import Options
from streamgchmm.stream.outputs import Origin
from streamgchmm.transport.files.options import InputOptions
from streamgchmm.transport.files.records import MSGPACK_STARTS, Item, json_items, msgpack_items
from streamgchmm.transport.files.source import Source, narrowed, unzipped

_TABLE_NAME = re.compile(r"\.(csv|tsv|txt|dat)(\.gz)?$", re.IGNORECASE)
_JSON_NAME = re.compile(r"\.(jsonl?|ndjson)(\.gz)?$", re.IGNORECASE)
_JSON_LINE = re.compile(rb'^[ \t\x1e]*(\[?\s*\{\s*("|\}|$)|\[\s*\]?\s*$)', re.MULTILINE)


class Reader:
    """Reads the inputs of one run."""

    def __init__(self, given: InputOptions, options: Callable[[str], Options]) -> None:
        self.given = given
        self.zone = cache(lambda community: ZoneInfo(options(community).timezone))

    def parts(self, source: Source) -> Iterator[tuple[Origin, Iterator[Item]]]:
        """The records of a file, or of each sheet of a workbook."""
        origin = Origin(file=source.name)
        head, source = source.through(unzipped).peek()
        if head and head[0] in MSGPACK_STARTS and not _TABLE_NAME.search(source.name):
            yield origin, msgpack_items(source.chunks, source.name)
            return
        head, text = source.through(narrowed).peek()
        if _JSON_NAME.search(source.name) or _JSON_LINE.search(head):
            yield origin, json_items(text.chunks, self.given.charset)

    def check_flags_were_used(self) -> None:
        pass
