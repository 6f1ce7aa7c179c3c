"""Names and rooms from `--people`. They are for display, and go nowhere else."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

from streamgchmm.errors import InputError
from streamgchmm.model.options import Options
from streamgchmm.tables.open.source import check_readable, file_source
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.read.places import place_columns
from streamgchmm.tables.reader import Reader
from streamgchmm.tables.recognise.kinds import ask_for_person
from streamgchmm.tables.recognise.names import PLACE_TIERS
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import CellError, is_missing
from streamgchmm.web.page.wording import place_name

_WHOSE = ("resident", "patient", "student", "pupil", "person", "participant", "staff", "employee")
_WHOLE_NAME = (
    "fullname",
    "name",
    "displayname",
    *(who + tail for tail in ("name", "sname") for who in _WHOSE),
)
_FIRST_NAME = ("firstname", "forename", "givenname", "firstnames", "forenames", "first", "preferredname")
_LAST_NAME = ("lastname", "surname", "familyname", "last")
_ROLE = ("role", "jobtitle", "job", "position")


class Badge(NamedTuple):
    """How to find someone."""

    name: str = ""
    where: str = ""  # as in "Birch, room B4"
    role: str = ""


class Communities(Protocol):
    def is_elsewhere(self, person: str, community: str) -> bool:
        """Whether another community has someone with this id."""


class Roster:
    """Empty without a file. Raises `InputError`."""

    def __init__(self, path: Path | None = None, given: InputOptions | None = None) -> None:
        self._badges: dict[tuple[str, str], Badge] = {}
        self._enrols = False
        if path is None:
            return
        check_readable(path)
        self._badges = read_badges(
            Reader(given or InputOptions(), lambda _: Options()).tables(file_source(path))
        )
        if not any(map(any, self._badges.values())):
            raise InputError(
                f"{path} has no names or rooms; give --people a table with ID, Name and Room columns, "
                "or say which they are with --column name=COLUMN"
            )

    @classmethod
    def of_enrolled(cls, badges: Mapping[tuple[str, str], Badge]) -> "Roster":
        """By community and id. These people are known to be enrolled, so they show before any record does."""
        roster = cls()
        roster._badges, roster._enrols = dict(badges), True
        return roster

    def enrolled(self, community: str) -> list[str]:
        return [person for own, person in self._badges if own == community] if self._enrols else []

    def __bool__(self) -> bool:
        return bool(self._badges)

    def badge(self, known: Communities, community: str, person: str) -> Badge:
        """A row with no community counts only if one alone has that id, lest it name the wrong person."""
        if own := self._badges.get((community, person)):
            return own
        badge = self._badges.get(("", person))
        return badge if badge and not known.is_elsewhere(person, community) else Badge()


def read_badges(tables: Iterable[Table]) -> dict[tuple[str, str], Badge]:
    """By community, which is empty where a table names none, and id."""
    found: dict[tuple[str, str], Badge] = {}
    for table in list(tables):
        for key, badge in _badges(table):
            # A workbook's rota may follow its roster: what was said first stands.
            known = found.get(key, Badge())
            found[key] = Badge(*(old or new for old, new in zip(known, badge, strict=True)))
    return found


def _badges(table: Table) -> Iterator[tuple[tuple[str, str], Badge]]:
    person = table.person()
    if person is None:
        raise ask_for_person(table)
    identity, community = table.identity(person), table.take("community")
    table.columns.remove(person)
    naming, role = _name_columns(table), table.look(_ROLE)
    places = list(place_columns(table))
    for row in table.rows():
        with suppress(CellError):
            if not row.refused:
                cells = row.cells
                name = " ".join(filter(None, (_text(column, cells) for column in naming)))
                where = whereabouts(
                    {kind: _text(column, cells).removesuffix(".0") for kind, column in places}
                )
                yield (_text(community, cells), identity(cells)), Badge(name, where, _text(role, cells))


def _name_columns(table: Table) -> list[Column]:
    whole, first, last = table.look(_WHOLE_NAME), table.look(_FIRST_NAME), table.look(_LAST_NAME)
    if whole and (whole.mapped or whole.key != "name" or not last):
        return [whole]
    if first or last:
        return [column for column in (first or whole, last) if column]
    titled = table.look(_WHOSE)  # "Resident", beside "Resident ID"
    return [titled] if titled and not table.all_answers(titled) else []


def whereabouts(by_kind: Mapping[str, object]) -> str:
    """As in "Birch, room B4". Room "Birch 4" needs no "Birch" before it."""
    kinds = sorted(by_kind, key=lambda kind: PLACE_TIERS.get(kind, -1))
    places = {kind: str(by_kind[kind]) for kind in kinds if by_kind[kind] is not None}
    return ", ".join(
        place_name(kind, name)
        for kind, name in places.items()
        if name and not any(other.startswith(f"{name} ") for other in places.values())
    )


def _text(column: Column | None, cells: list[str]) -> str:
    text = " ".join(column.cell(cells).split()) if column else ""
    return "" if is_missing(text) else text
