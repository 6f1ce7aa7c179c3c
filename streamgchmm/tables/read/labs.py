"""The test results in a row. Controls are none, and of a panel only the chosen disease counts."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from streamgchmm.model.disease import PRESETS, followed_diseases
from streamgchmm.model.spellings import usual_test
from streamgchmm.stream.wire.events import Event, Result
from streamgchmm.tables.context import Context
from streamgchmm.tables.read.timing import Placing
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.table import Column, IdReader, Table
from streamgchmm.tables.values.cells import (
    NO_ANSWER_CODE,
    CellError,
    Skipped,
    folded,
    is_answer,
    is_missing,
    is_number,
    is_result,
)
from streamgchmm.tables.values.outcomes import (
    is_outcome,
    names_of,
    outcome,
    pathogens,
    spaced,
    without_pathogens,
)

log = logging.getLogger(__name__)

_TARGETS = ["pathogen", "organism", "virus", "agent", "disease", "target", "targetname", "analyte", "gene"]
_TEST_NAMES = [
    "testname",
    "component",
    "componentname",
    "observation",
    "investigation",
    "testfor",
    "testedfor",
]
_SAMPLE_TYPES = ["sampletype", "specimentype", "task", "content", "welltype", "type"]
_MEASURE = re.compile(r"\b(c[tq]|ctvalue|cycle threshold|(viral ?)?load|copies)\b")
_AROUND_PATHOGEN = re.compile(
    r"((results?|tests?|swab|rna|virus|rt|q?pcr|lf[dt]|rapid|antigen|ag|a|b|g?i+|\d) ?)*"
)
_CONTROL = re.compile(
    r"((pos(itive)?|neg(ative)?|no template|extraction|internal|process|pcr|run|kit|qc|[pn]) ?)+(control|"
    r"ctrl|ctl)"
    r"\b.*|(control|ctrl)( (pos|neg)\w*)?|(ntc|ptc|nec|iqc|qc|blank|water|h2o|std|standard|calibrator|"
    r"rnase ?p|rp|ms2)( ?\d+| pos\w*| neg\w*)?"
)
_SHORT_CONTROL = re.compile(r"(pc|nc|ic|pos|neg|positive|negative) ?\d?")


def result_columns(table: Table) -> list[Column]:
    named = [
        column
        for column in table.columns
        if names.NAMED_TEST.fullmatch(column.key)
        or (column.key in ("test", "outcome", "status", "interpretation") and _holds_results(table, column))
    ]
    if plain := table.look(names.ROLES["positive"]):
        return [plain]
    return named or [
        column
        for column in table.columns
        if re.search("result$|detected|identified", column.key)
        and not pathogens(column.name)
        and table.filled(column)
        and table.share(column, lambda cell: is_result(cell) or pathogens(cell)) > 0.5
    ]


def panel_columns(table: Table) -> list[Column]:
    """Those that are named after a pathogen. A diary's "Flu?" is not one."""
    found, several = [], sum(bool(pathogens(column.name)) for column in table.columns) > 1
    for column in table.columns:
        rest = without_pathogens(column.name)
        if pathogens(column.name) and _AROUND_PATHOGEN.fullmatch(rest):
            answered = table.all_answers(column) or (several and table.share(column, is_answer) == 1)
            coded = (len(rest) > 1 or not table.names_symptoms()) and answered
            if _holds_results(table, column) or coded:
                found.append(column)
    return found


def measure_columns(table: Table) -> list[Column]:
    return [
        column for column in table.columns if _MEASURE.search(spaced(column.name)) and table.filled(column)
    ]


def _holds_results(table: Table, column: Column) -> bool:
    in_words = table.share(column, lambda cell: is_result(cell) or (is_outcome(cell) and not is_answer(cell)))
    return bool(table.filled(column)) and in_words > 0.5


class Tests:
    """Takes a table's columns of results, and reads a row as one event for each kind of test."""

    def __init__(self, table: Table, placing: Placing, person: IdReader, context: Context) -> None:
        self._table, self._placing, self._person, self._context = table, placing, person, context
        self.columns = self._take_results()
        if not self.columns:
            return
        self._target = self._take_target()
        self._sample_type = table.look(_SAMPLE_TYPES)
        self._kind = table.take("kind")
        self._signed = {column for column in self.columns if "+" in table.filled(column)}
        self._initials = table.person_column and table.share(table.person_column, str.isalpha) > 0.5
        for column in self.columns:
            self._refuse_if_coded(column)
        self._check_pathogens()
        self._positive: set[tuple[Any, ...]] = set()
        self._seen: set[tuple[Any, ...]] = set()
        for row in (row for row in table.rows() if not row.refused) if self._target else ():
            with suppress(CellError, Skipped):
                self._positive.update(_swab(one) for one in self._results(row.cells) if one.positive)

    def __call__(self, cells: list[str]) -> Iterator[Event]:
        for result in self._results(cells) if self.columns else ():
            if self._target:  # a swab has a row for each target, and any one makes it positive
                swab = _swab(result)
                if (swab, result.positive) in self._seen or (not result.positive and swab in self._positive):
                    raise Skipped("another target of the same swab")
                self._seen.add((swab, result.positive))
            yield result

    def answers(self, cells: list[str]) -> Iterator[bool]:
        """What can be made out in a row that was rejected."""
        for column in self.columns:
            with suppress(CellError):
                if (positive := outcome(column.cell(cells))) is not None:
                    yield positive

    def _take_results(self) -> list[Column]:
        table = self._table
        columns, panel = result_columns(table), panel_columns(table)
        if not any(column.mapped for column in columns):
            plain = any(column.key in names.ROLES["positive"] for column in columns)
            columns = panel if len(panel) > 1 else columns if plain else [*columns, *panel]
        measures = [c for c in columns if not c.mapped and _is_measured(table, c)] + measure_columns(table)
        columns = [column for column in columns if column not in measures]
        if measures and not columns:
            title = measures[0].title
            raise table.error(
                f"`{title}` is a measurement; give the lab's cut-off, as in --column 'positive={title}<35' "
                f"for a Ct or --column 'positive={title}>0' for a viral load"
            )
        for column in dict.fromkeys(measures):
            table.leave(column, "a measurement, beside the result")
        return [table.claim(column, "result") for column in dict.fromkeys(columns)]

    def _take_target(self) -> Column | None:
        table = self._table
        if target := table.look(_TARGETS):
            return table.claim(target, "pathogen")
        for key in (*_TEST_NAMES, *names.ROLES["kind"]):
            column = table.look([key])
            if column and any(pathogens(cell, self._chosen(None)) for cell in table.filled(column)):
                return table.claim(column, "pathogen and kind")
        return None

    def _chosen(self, community: str | None) -> tuple[str, ...]:
        options = self._context.options(community or self._table.given.community or "default")
        return tuple(name for disease in followed_diseases(options.disease) for name in names_of(disease))

    def _refuse_if_coded(self, column: Column) -> None:
        filled = self._table.filled(column)
        odd = Counter({cell: n for cell, n in filled.items() if not is_outcome(cell) and not pathogens(cell)})
        one_sided = len({outcome(cell) for cell in filled if is_outcome(cell)} - {None}) < 2
        common = odd.total() >= 0.2 * filled.total()
        if not ((odd.total() > 1 and (common or one_sided)) or (odd and common and all(map(is_number, odd)))):
            return
        cure = f"say which is positive, as in --column 'positive={column.title}==1'"
        if blank := [code for code in odd if NO_ANSWER_CODE.fullmatch(code)]:
            flags = " ".join(f"--missing-code={code}" for code in blank[:4])
            cure = f"if those mean no answer, give {flags}" if len(blank) == len(odd) else f"{cure} {flags}"
        elif not all(map(is_number, odd)):
            cure = f"give --column 'positive={column.title}==WORD', or --missing-code WORD for no answer"
        shown = [cell for cell, n in odd.most_common(4) if is_number(cell) or (n > 1 and len(cell) <= 20)]
        such = f", such as {', '.join(shown)}" if shown else ""
        raise self._table.error(
            f"`{column.title}` has answers that are not positive or negative{such}; {cure}"
        )

    def _check_pathogens(self) -> None:
        table, target = self._table, self._target
        texts = {(self._placing.community([""] * len(table.header.cells)), c.name) for c in self.columns}
        for row in table.rows():
            for column in () if row.refused else filter(None, (target, *self.columns)):
                with suppress(CellError):
                    texts.add((self._placing.community(row.cells), column.cell(row.cells)))
        named = {name for community, text in texts for name in pathogens(text, self._chosen(community))}
        chosen = {self._chosen(community)[:1] for community, _ in texts} - {()}
        self._is_panel = bool(named)
        if not named and target and target.key in _TARGETS[:5]:
            named = set(table.filled(target))
        if len(named) > 1 and not (chosen and self._is_panel):
            presets = " or ".join(f"--disease {name}" for name in PRESETS if name in named)
            own = f"--only '{target.title}==NAME'" if target else "--column positive=COLUMN"
            raise table.error(
                f"it has results for several pathogens ({', '.join(sorted(named)[:6])}); "
                f"choose one with {presets + ', or ' if presets else ''}{own}"
            )
        if self._is_panel and chosen and not any(name in named for (name,) in chosen):
            log.warning(
                "%s has results for %s, which is not the --disease", table.name, ", ".join(sorted(named))
            )

    def _results(self, cells: list[str]) -> list[Result]:
        if self._is_control(cells):
            raise Skipped("a control")
        chosen = self._chosen(self._placing.community(cells))
        target = self._target.cell(cells) if self._target else ""
        about = pathogens(target, chosen)
        unknown = self._is_panel and self._target and self._target.key in _TARGETS and target and not about
        if chosen and (unknown or (about and chosen[0] not in about)):
            raise Skipped("another pathogen")
        found: dict[str | None, bool] = {}
        for column in self.columns:
            if (
                chosen
                and not column.mapped
                and (own := pathogens(column.name, chosen))
                and chosen[0] not in own
            ):
                continue
            positive = self._outcome(column, cells, chosen, several=len(about) > 1)
            if positive is not None:
                kind = self._kind_of(column, cells, target)
                found[kind] = positive or found.get(kind, False)
        if not found:
            return []
        fields = self._placing.fields_of_swab(cells)
        return [
            Result(person=self._person(cells), positive=p, kind=kind, **fields) for kind, p in found.items()
        ]

    def _outcome(
        self, column: Column, cells: list[str], chosen: tuple[str, ...], several: bool
    ) -> bool | None:
        def parse(cell: str) -> bool | None:
            if column in self._signed and cell in ("-", "\u2013", "\u2212"):
                return False
            clauses = [clause for clause in re.split(r"[;,|\n]", cell) if pathogens(clause, chosen)]
            if not clauses:
                if several and outcome(cell):
                    raise CellError("the test is for several pathogens; name the one that was found")
                return outcome(cell)
            own = [clause for clause in clauses if not chosen or chosen[0] in pathogens(clause, chosen)]
            if not own:
                raise Skipped("another pathogen")
            # A pathogen's name alone says that it was found, unless the cell ends "not detected".
            last = re.split(r"[;,|\n]", cell)[-1]
            unsaid = outcome(last) if is_outcome(last) else True
            said = [unsaid if _AROUND_PATHOGEN.fullmatch(without_pathogens(c)) else outcome(c) for c in own]
            return True if any(said) else None if None in said else False

        return column.read(cells, parse)

    def _kind_of(self, column: Column, cells: list[str], target: str) -> str | None:
        stated = self._kind.cell(cells) if self._kind else ""
        if is_missing(stated) or pathogens(stated):
            named = names.NAMED_TEST.fullmatch(column.key)
            return named[1] if named else usual_test(f"{stated} {target} {column.name}")
        return folded(stated)

    def _is_control(self, cells: list[str]) -> bool:
        table = self._table
        who = spaced(table.person_column.cell(cells)) if table.person_column else ""
        if (_SHORT_CONTROL.fullmatch(who) or _CONTROL.fullmatch(who)) and not (
            self._initials and len(who) < 3
        ):
            return True
        said = (spaced(column.cell(cells)) for column in (self._target, self._sample_type) if column)
        return any(_CONTROL.fullmatch(words) or words == "ic" for words in said)


def _is_measured(table: Table, column: Column) -> bool:
    """Numbers other than a form's few codes."""
    sizes = [cell for cell in table.filled(column) if is_number(cell) and not is_outcome(cell)]
    return any(len(cell) > 1 and not NO_ANSWER_CODE.fullmatch(cell) for cell in sizes) and (
        len(sizes) > 1 or table.share(column, lambda cell: cell in sizes) > 0.2
    )


def _swab(result: Result) -> tuple[Any, ...]:
    return result.community, result.person, result.day, result.time, result.kind
