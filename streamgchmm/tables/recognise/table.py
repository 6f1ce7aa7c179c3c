"""A grid with a header: its columns by role, after the user's mapping."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, product
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, TypeVar

from streamgchmm.errors import InputError
from streamgchmm.stream.wire.events import Event
from streamgchmm.tables.doubts import Answer, Question, answer_with
from streamgchmm.tables.languages import ENGLISH
from streamgchmm.tables.open.grid import HEAD_ROWS, Grid, Row
from streamgchmm.tables.recognise import headers, names
from streamgchmm.tables.recognise.mapping import Flags, Rule, ignoring
from streamgchmm.tables.recognise.names import field_name, key_of
from streamgchmm.tables.recognise.roles import ROLES, Fit, fits, share
from streamgchmm.tables.recognise.titles import (
    Words,
    english_symptom,
    foreign_languages,
    language_of,
    words_of,
)
from streamgchmm.tables.values.cells import (
    CellError,
    Numbers,
    answer,
    folded,
    is_answer,
    is_full_name,
    is_missing,
    is_number,
    is_result,
    words,
)
from streamgchmm.tables.values.dates import looks_like_date

SAMPLE_ROWS = 5000  # that decide what each column holds
CELL = "cell"  # the title, for flags, of the cells of a grid with a column for each date
_COMMONEST = 50
_OVERRULED = "did nothing, as an earlier flag gives the same role to another column"
_MANY = ("place", "covariate")  # roles that several columns can be given, each keeping its title
_CODE = re.compile(r"(\d+) ?= ?([^\W\d][^,;/)\]=\d]*)")
_TOTALS = words("total totals grand_total mean average")
Value = TypeVar("Value")
IdReader = Callable[[list[str]], str]
RowReader = Callable[[list[str]], Iterable[Event]]


class Column(NamedTuple):
    title: str  # for messages
    name: str  # for events
    key: str
    cell: Callable[[list[str]], str]
    words: Words  # what its title means
    flag: str = ""  # the --column that made it
    role: str = ""  # if a flag or its values have settled that

    @property
    def mapped(self) -> bool:
        return bool(self.flag)

    def read(self, cells: list[str], parse: Callable[[str], Value]) -> Value:
        try:
            return parse(self.cell(cells))
        except CellError as error:
            raise self.fault(error) from None

    def fault(self, error: CellError) -> CellError:
        return CellError(f"column `{self.title}` cannot be read; {error}")


class Table:
    """Columns are taken one role at a time, and `columns` has those that are left."""

    def __init__(self, grid: Grid, header: Row, flags: Flags) -> None:
        self.name, self.flags, self.given = grid.name, flags, flags.given
        self.delimiter, self.header, self._grid = grid.delimiter, header, grid
        self.numbers = Numbers(grid.name, self._cells, self.given.decimal, grid.delimiter)
        titled = [(index, title) for index, title in enumerate(header.cells) if title]
        if len(titled) > headers.MOST_COLUMNS:
            raise self.error(
                f"it has {len(titled):,} columns, and the limit is {headers.MOST_COLUMNS:,}; export fewer"
            )
        plain = headers.plain_titles([title for _, title in titled])
        foreign = foreign_languages(plain)
        self.columns = [
            _column(title, short, itemgetter(index), foreign)
            for (index, title), short in zip(titled, plain, strict=True)
        ]
        self.is_grid = False  # whether it had a column for each day
        # How it was read, for people to check.
        self.kind = ""
        self.roles: dict[str, str] = {}  # by title
        self.chosen: dict[str, str] = {}  # the same, as the names that --column has for roles
        self.left_out: dict[str, str] = {}  # why, by title
        self.doubted: list[str] = []  # the titles that were left out on a guess
        self.skipped: Counter[str] = Counter()  # rows, by what they were
        self.passed_over = ""  # what the row in hand is, if it makes no event
        self.lost: Counter[bool] = Counter()  # the results in rejected rows
        self.person_column: Column | None = None
        self._filled: dict[Column, Counter[str]] = {}
        self._fitting: dict[Column, dict[str, Fit]] = {}
        self._flagged: list[Column] = []
        self._filters = self._take_filters()
        self.filtered = bool(self._filters)
        self._map_columns()

    @classmethod
    def find(cls, grid: Grid, flags: Flags) -> "Table | None":
        """The table under the row that looks most like a header, or None if the grid is empty."""
        head = [row for row in islice(grid.rows(), HEAD_ROWS) if not row.refused]
        header = headers.find_header(head, flags)
        return header and cls(grid, header, flags)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def ask(self, cause: str, *answers: Answer) -> InputError:
        """A question that shows the titles, unless the header may be a row about a person."""
        if not self._has_sure_header():
            cure = "check that this line has the titles, and name the columns with --column ROLE=TITLE"
            return self.error(f"{cause} on line {self.header.line}; {cure}")
        if not answers:
            titles = ", ".join(title[:40] for title in self.header.cells[:30] if title)
            return self.error(f"{cause} among {titles}; add one")
        usable = [one._replace(flags=tuple(map(self._in_flag, one.flags))) for one in answers]
        return Question(self.name, cause, usable, self.reading())

    def _in_flag(self, value: str) -> str:
        """A title such as "Temp >38" would be taken for a comparison, so a flag names it as temp_38."""
        for title in sorted(self.header.cells, key=len, reverse=True):
            if re.search("[{}<>=]", title) and key_of(title):
                value = value.replace(title, field_name(title))
        return value

    def reading(self) -> list[tuple[str, str]]:
        """Each title, with the role that it has or is likeliest to get."""
        roles = {c.title: self._likeliest_role(c) for c in reversed(self.columns)} | self.roles
        return [(title, roles.get(title, "")) for title in self.header.cells if title]

    def _likeliest_role(self, column: Column) -> str:
        return "symptom" if self.is_symptom(column) else next(iter(self.fitting(column)), "")

    def _has_sure_header(self) -> bool:
        titles = self.header.cells
        if self.is_grid or not self.header.line or headers.heads_values(self.header, self._head):
            return True
        known = self.names_symptoms() or any(names.COVARIATE.fullmatch(key_of(title)) for title in titles)
        return (known or headers.header_score(titles, self.flags) > 1) and not headers.holds_values(
            self.header
        )

    def check_header(self) -> None:
        """Refuse a row of data, which no message may show."""
        score = headers.header_score(self.header.cells, self.flags)
        is_named = any(column.mapped or column.key in ("id", "person") for column in self.columns)
        has_values = headers.holds_values(self.header) and score < 2 and not is_named
        is_data = headers.is_data(self.header, self._head) and not self.flags.role_keys
        if not (has_values or is_data) or headers.heads_values(self.header, self._head):
            return
        if len(self.header.cells) > 2 and is_number(self.header.cells[0]):
            advice = answer_with("if it is a badge log", "--format", "tij")
            raise Question(self.name, "it has no header; add one, or", [advice])
        raise self.error("it has no header; add a line of titles, such as id,date,fever")

    def check_count(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise self.error(f"it has {count:,} columns of {what}, and the limit is {limit}; --ignore some")

    def is_named_as_people(self) -> bool:
        return bool(names.PEOPLE_FILE.search(Path(self.name).name))

    def describes_people(self) -> bool:
        return self.is_named_as_people() or any(names.COVARIATE.fullmatch(c.key) for c in self.columns)

    def fitting(self, column: Column) -> dict[str, Fit]:
        """The roles that its title allows, and that its values agree with."""
        if column.role:
            return {column.role: Fit(False, -1)}
        if column not in self._fitting:
            titled = fits(column.words)
            agreed = {
                name: fit
                for name, fit in titled.items()
                if ROLES[name].agrees(column.words, self.filled(column), fit.loose)
            }
            exact = {name: fit for name, fit in titled.items() if not fit.loose}
            self._fitting[column] = agreed or (exact if column.mapped else {})
        return self._fitting[column]

    def every(self, role: str) -> list[Column]:
        """The columns that could have a role, best first. One that a flag names beats all others."""
        able = [
            c for c in self.columns if (c.role == role or role in fits(c.words)) and role in self.fitting(c)
        ]
        return sorted(able, key=lambda column: (not column.mapped, self.fitting(column)[role]))

    def best(self, *roles: str) -> Column | None:
        found = [column for role in roles for column in self.every(role)]
        return min(found, key=lambda column: not column.mapped, default=None)

    def likely(self, role: str) -> Column | None:
        """A column whose title fits only loosely, for a table that can make no sense without the role."""
        return next(
            (column for column in self.columns if role in fits(column.words) and not column.role), None
        )

    def assign(self, column: Column, role: str, name: str = "") -> None:
        """Settle a column's role. A place's `name` is its kind."""
        words = (name,) if name else column.words
        self.replace(column, column._replace(role=role, name=name or column.name, words=words))

    def replace(self, column: Column, other: Column) -> None:
        self.columns[self.columns.index(column)] = other

    def look(self, keys: Iterable[str]) -> Column | None:
        """The column with the best of these keys. A mapped one beats all others."""
        by_key: dict[str, Column] = {}
        for column in self.columns:
            by_key.setdefault(column.key, column)
        found = [by_key[key] for key in keys if key in by_key]
        return next((column for column in found if column.mapped), found[0] if found else None)

    def person(self) -> Column | None:
        """A column called `student` that says yes or no names no one, and an id is better than a name."""

        def demerits(column: Column) -> tuple[bool, ...]:
            full_names = self.share(column, is_full_name) > 0.5
            return not column.mapped, self.all_answers(column), full_names

        able = (column for column in self.every("person") if column.mapped or not self.says_whether(column))
        return min(able, key=demerits, default=None)

    def says_whether(self, column: Column) -> bool:
        """Yes and no beyond doubt. Single letters and digits could be ids or rooms."""
        cells = self.filled(column)
        is_worded = any(len(cell) > 1 and not is_number(cell) for cell in cells) and self.all_answers(column)
        return is_worded or {cell.lower() for cell in cells} == {"y", "n"}

    def all_answers(self, column: Column) -> bool:
        cells = self.filled(column)
        return all(map(is_answer, cells)) and (cells.total() > 2 or not any(map(is_number, cells)))

    def is_symptom(self, column: Column) -> bool:
        return bool(names.SYMPTOM.search(column.key) or names.TEMPERATURE.search(column.key))

    def names_symptoms(self) -> bool:
        return any(
            self.is_symptom(column)
            or (headers.is_checkbox(column.title) and names.SYMPTOM_GROUP.search(column.key))
            for column in self.columns
        )

    def take(self, role: str, described: str = "") -> Column | None:
        if column := self.best(role):
            self.claim(column, role, described)
        return column

    def claim(self, column: Column, role: str, described: str = "") -> Column:
        """Take a column out of those that are left. `described` says more than its role does."""
        twins = [other for other in self.columns if other.name == column.name]
        if len(twins) > 1 and sum(self.fitting(other) == self.fitting(column) for other in twins) > 1:
            raise self.error(f"two columns are named `{column.title}`; rename one")
        self.columns.remove(column)
        self.roles[column.title] = ", ".join(filter(None, (self.roles.get(column.title), described or role)))
        self.chosen.setdefault(column.title, role)
        return column

    def leave(self, column: Column, why: str, warn: bool = False) -> None:
        self.columns.remove(column)
        self.left_out[column.title] = why
        self.doubted += [column.title] * warn

    def note_flags_used(self) -> None:
        """Once every column is settled. A flag did nothing here if the column that it made was left out."""
        for column in self._flagged:
            if column.title in self.roles or column.key == "name":
                self.flags.use(column.flag)
            else:
                why = f"did nothing: {self.name} was read as {self.kind}, and that column was left out"
                self.flags.note_idle(column.flag, f"{why} ({self.left_out.get(column.title)})")

    def decode_answers(self) -> None:
        """Apply --missing-code, and a title's own key as in "Fever (1=yes, 2=no)", to the columns left."""
        blank = dict.fromkeys(map(folded, self.given.missing_code), "")
        for index, column in enumerate(self.columns):
            key = {code: word.strip() for code, word in _CODE.findall(column.title)}
            says = {answer(word) for word in key.values() if is_answer(word) or is_result(word)}
            self.columns[index] = _recoded(column, (key if len(says) == 2 else {}) | blank)

    def rows(self, coming: bool = False) -> Iterator[Row]:
        """The rows under the header, each as wide as it is unless refused."""
        width = len(self.header.cells)
        for row in self._grid.coming() if coming else self._grid.rows():
            if row.line <= self.header.line or row.cells == self.header.cells:
                continue
            if len(row.cells) != width and not row.refused:
                if any(row.cells[width:]) or len(row.cells) == 1:
                    problem = f"the row has {len(row.cells)} cells and the header {width}; quote cells with"
                    row = row._replace(refused=("malformed", f"{problem} {self.delimiter!r} in them"))
                else:
                    row.cells.extend([""] * (width - len(row.cells)))
            elif next(filter(None, row.cells)).lower().rstrip(":.") in _TOTALS:
                row = row._replace(refused=("invalid", "the row is a total; delete it"))
            if self._filters and not row.refused:
                try:
                    wanted = all(any(holds(row.cells) for holds in either) for either in self._filters)
                except CellError as error:
                    wanted, row = True, row._replace(refused=("invalid", str(error)))
                if not wanted:
                    self.skipped["outside --only"] += coming
                    continue
            yield row

    def readable_rows(self) -> Iterator[list[str]]:
        """The cells of the rows that it has just now, for a look ahead."""
        return (row.cells for row in self.rows() if not row.refused)

    def sample(self, column: Column) -> list[str]:
        """A column's cells in the first rows, empty where they cannot be read."""
        with suppress(CellError):
            return list(map(column.cell, self.first_rows))
        cells = [""] * len(self.first_rows)
        for index, row in enumerate(self.first_rows):
            with suppress(CellError):
                cells[index] = column.cell(row)
        return cells

    def filled(self, column: Column) -> Counter[str]:
        """How often each value is in the column's first rows."""
        if column not in self._filled:
            counts = Counter(self.sample(column))
            self._filled[column] = Counter({cell: n for cell, n in counts.items() if not is_missing(cell)})
        return self._filled[column]

    def share(self, column: Column, test: Callable[[str], object]) -> float:
        """The share of a column's filled cells that pass a test; 1 if none is filled."""
        return share(self.filled(column), test)

    def mostly(self, column: Column, test: Callable[[str], object]) -> bool:
        """Whether it has cells and most pass a test, judged by its commonest values to save time."""
        commonest = Counter(dict(self.filled(column).most_common(_COMMONEST)))
        return bool(commonest) and share(commonest, test) > 0.5

    def holds_dates(self, column: Column) -> bool:
        return self.mostly(column, looks_like_date)

    def identity(self, column: Column) -> Callable[[list[str]], str]:
        """Reads a column of ids."""
        whole = self._whole_numbers(column)

        def parse(cell: str) -> str:
            if is_missing(cell):
                raise CellError("fill in the id")
            if "+" in cell and re.fullmatch(r"\d[.,]\d+[Ee]\+\d+", cell):
                raise CellError("a spreadsheet has rounded the id; export the column as text")
            return cell

        return partial(whole.read, parse=parse)

    @cached_property
    def first_rows(self) -> list[list[str]]:
        return [row.cells for row in islice(self.rows(), SAMPLE_ROWS) if not row.refused]

    @cached_property
    def _head(self) -> list[Row]:
        return [row for row in islice(self._grid.rows(), HEAD_ROWS) if not row.refused]

    def _cells(self) -> Iterator[str]:
        return (cell for row in self._grid.rows() if row.line > self.header.line for cell in row.cells)

    def _whole_numbers(self, column: Column) -> Column:
        """Data frames write the id 17 as 17.0 in a column that has a gap."""
        if not self.first_rows or self.share(column, re.compile(r"\d+\.0").fullmatch) < 1:
            return column
        return column._replace(cell=lambda cells: column.cell(cells).removesuffix(".0"))

    def _take_filters(self) -> list[list[Callable[[list[str]], bool | None]]]:
        """A row must pass one filter of each list: two with == on one column are alternatives."""
        filters: dict[object, list[Callable[[list[str]], bool | None]]] = {}
        for rule in self.flags.filters:
            if column := self._titled(rule.source):
                self.flags.use(rule.flag)
                self.left_out[column.title] = f"only chooses rows, by {rule.flag}"
                holds = partial(column.read, parse=partial(rule.holds, numbers=self.numbers))
                filters.setdefault(column if rule.comparison == "==" else rule, []).append(holds)
        return list(filters.values())

    def _map_columns(self) -> None:
        mapped: dict[str, Column] = {}
        why = {}
        for title, column in product(self.given.ignore, self.columns):
            if title == column.title or key_of(title) in (column.key, key_of(column.title)):
                self.flags.use(ignoring(title))
                why[column] = "--ignore"
        for rule in self.flags.rules:
            sources = [source for title in rule.titles if (source := self._titled(title))]
            if len(sources) == len(rule.titles):
                self.flags.note_idle(rule.flag, _OVERRULED)
                why |= dict.fromkeys(sources, f"used by {rule.flag}")
                column = self._mapped(rule, sources)
                mapped.setdefault(column.key, column)
        why = {
            column: "a flag gives its role to another" for column in self.columns if column.key in mapped
        } | why
        self.left_out |= {column.title: reason for column, reason in why.items()}
        self._flagged = list(mapped.values())
        self.columns = [*mapped.values(), *(column for column in self.columns if column not in why)]

    def _titled(self, title: str) -> Column | None:
        exact = (column for column in self.columns if column.title == title)
        alike = (column for column in self.columns if key_of(title) in (column.key, key_of(column.title)))
        return next(exact, None) or (next(alike, None) if key_of(title) else None)

    def _mapped(self, rule: Rule, sources: list[Column]) -> Column:
        if len(sources) > 1:
            sources = list(map(self._whole_numbers, sources))
        elif rule.comparison:
            sources = [_recoded(sources[0], dict.fromkeys(map(folded, self.given.missing_code), ""))]

        def cell(cells: list[str]) -> str:
            return rule.value([source.cell(cells) for source in sources], self.numbers)

        title = " and ".join(source.title for source in sources)
        if (role := key_of(rule.name)) == "place" and key_of(title) == CELL:
            return Column(title, role, role, cell, (role,), rule.flag, role)
        if role in _MANY:
            return Column(title, field_name(title), key_of(title), cell, words_of(title), rule.flag, role)
        # These have more than one role, such as a date or a yes and no, so their values decide.
        is_settled = role in ROLES and role not in ("died", "isolated", "status", "absent")
        return Column(title, rule.name, role, cell, words_of(rule.name), rule.flag, role * is_settled)


def _column(title: str, plain: str, cell: Callable[[list[str]], str], foreign: tuple[str, ...]) -> Column:
    """A title in another language gets the key that it would have in English, and a symptom the name too."""
    words, name, key = words_of(plain, foreign), field_name(plain), key_of(plain)
    if symptom := english_symptom(plain):
        name, key, words = field_name(symptom), key_of(symptom), words_of(symptom)
    elif language_of(plain, foreign) != ENGLISH:
        key = "".join(words)
        name = key if key == "role" else name  # by which staff are told from residents
    return Column(title, name, key, cell, words)


def _recoded(column: Column, codes: dict[str, str]) -> Column:
    def cell(cells: list[str]) -> str:
        return codes.get(folded(written := column.cell(cells)), written)

    return column._replace(cell=cell) if codes else column
