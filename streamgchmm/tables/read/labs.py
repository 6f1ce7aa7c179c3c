"""The test results in a row: one for each kind of test and each disease that it speaks of."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from streamgchmm.model.disease_names import usual_disease
from streamgchmm.model.spellings import usual_test
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.events import Event, Result
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import answer_with, warn
from streamgchmm.tables.languages import spaced
from streamgchmm.tables.read.timing import Timing, is_undated
from streamgchmm.tables.recognise.results import (
    is_only_a_pathogen,
    measure_columns,
    names_kind_of_test,
    panel_columns,
    result_columns,
)
from streamgchmm.tables.recognise.table import Column, IdReader, Table
from streamgchmm.tables.values.cells import (
    NO_ANSWER_CODE,
    CellError,
    Skipped,
    folded,
    is_missing,
    is_number,
)
from streamgchmm.tables.values.outcomes import Followed, is_outcome, is_pending, outcome, pathogens

STOMACH_BUG, RESPIRATORY_INFECTION = "stomach bug", "respiratory infection"
_OF_THE_GUT = frozenset({"norovirus", "rotavirus", "sapovirus", "astrovirus", "c. difficile"})
_OF_THE_AIRWAYS = frozenset({"influenza", "covid", "rsv"})
_GENES = r"orf\w*( \w+)?|rdrp|[a-z]\d?( gene)?|gene \w+|target \d"
_STOOL = re.compile(r"\b(stools?|fa?ec\w+|rectal|vomit\w*|enteric|gastro\w*|selles|heces|stuhl\w*)\b")
_AIRWAYS = re.compile(r"\b(nas[aeo]\w*|nose|throat|\w*pharyn\w+|np|sputum|resp\w*|rachen\w*)\b")
_ANTIBODY = re.compile(r"\b(antibod\w+|serolog\w+|igg)\b")
_ANY_TEST = re.compile(rf"\b(swab|panel|multiplex|vir\w+|{_GENES})\b")
_KIND_IN_TITLE = re.compile("pcr|rapid|antigen|lft|lfd|rat|lateralflow")
_CONTROL = re.compile(
    r"((pos(itive)?|neg(ative)?|no template|extraction|internal|process|pcr|run|kit|qc|[pn]) ?)+(control|"
    r"ctrl|ctl)"
    r"\b.*|(control|ctrl)( (pos|neg)\w*)?|(ntc|ptc|nec|iqc|qc|blank|water|h2o|std|standard|calibrator|"
    r"rnase ?p|rp|ms2)( ?\d+| pos\w*| neg\w*)?"
)
_SHORT_CONTROL = re.compile(r"(pc|nc|ic|pos|neg|positive|negative) ?\d?")
_CLAUSES = re.compile(r"[;,|\n]")
_SAME_ILLNESS_DAYS = 14  # a swab this near to an onset is of that illness
# When one swab has several answers for a disease, as for influenza A and B, the highest stands.
_PRECEDENCE = {None: 0, False: 1, True: 2}

Findings = dict[str | None, bool | None]  # by disease: positive, negative, or None while it is awaited


class Tests:
    """Takes a table's columns of results, and of the test, disease and specimen that they are about."""

    def __init__(self, table: Table, timing: Timing, person: IdReader, context: Context) -> None:
        self._table, self._timing, self._person, self._context = table, timing, person, context
        self.columns = self._take_results()
        if not self.columns:
            return
        self._target, self._names_diseases = self._take_target()
        self._sample_type = table.look(["task", "content", "welltype", "type"])
        self._kind, self._specimen = table.take("kind"), table.take("specimen")
        self._swabs = {column: self._take_swab(column) for column in self.columns}
        self._signed = {column for column in self.columns if "+" in table.filled(column)}
        self._initials = table.person_column and table.share(table.person_column, str.isalpha) > 0.5
        self._findings = lru_cache(maxsize=1024)(self._findings_in)
        self._warned: set[str] = set()
        for column in self.columns:
            self._ask_if_coded(column)
        # A swab may have a row for each target, or a row from when it was awaited and another with its
        # result.
        self._has_repeats = bool(self._target) or any(
            is_pending(cell) for column in self.columns for cell in table.filled(column)
        )
        self._standing: dict[tuple[Any, ...], int] | None = None

    def __call__(self, cells: list[str]) -> Iterator[Event]:
        for result in self._results(cells):
            if self._has_repeats and not self._stands(result):
                self._table.passed_over = "another row of the same swab"
                continue
            yield result

    def answers(self, cells: list[str]) -> Iterator[bool]:
        """What can be made out in a row that was rejected."""
        for column in self.columns:
            with suppress(CellError):
                if (positive := outcome(column.cell(cells))) is not None:
                    yield positive

    def _stands(self, result: Result) -> bool:
        if self._standing is None:
            self._standing = {}
            for cells in self._table.readable_rows():
                with suppress(CellError, Skipped):
                    for one in self._results(cells):
                        swab = _swab(one)
                        self._standing[swab] = max(_PRECEDENCE[one.positive], self._standing.get(swab, 0))
        swab, precedence = _swab(result), _PRECEDENCE[result.positive]
        if precedence < self._standing.get(swab, 0):
            return False
        self._standing[swab] = precedence + 1  # so that it is given once
        return True

    def _take_results(self) -> list[Column]:
        table = self._table
        columns, panel = result_columns(table), panel_columns(table)
        if not any(column.mapped for column in columns):
            plain = any("positive" in table.fitting(column) for column in columns)
            columns = panel if len(panel) > 1 else columns if plain else [*columns, *panel]
        measures = [c for c in columns if not c.mapped and _is_measured(table, c)] + measure_columns(table)
        columns = [column for column in columns if column not in measures]
        unread = bool(measures) and not any(column.mapped or table.filled(column) for column in columns)
        if unread and "onset" not in self._timing.milestones:
            raise self._ask_for_cut_off(measures[0])
        for column in dict.fromkeys(measures):
            why = "a measurement, which needs a cut-off" if unread else "a measurement, beside the result"
            table.leave(column, why, warn=unread)
        return [table.claim(column, "positive", "result") for column in dict.fromkeys(columns)]

    def _ask_for_cut_off(self, column: Column) -> Exception:
        table, title = self._table, column.title
        answers = [
            answer_with("for a Ct, with the lab's own cut-off", "--column", f"positive={title}<35"),
            answer_with("for a viral load", "--column", f"positive={title}>0"),
        ]
        # No run has more than about 45 cycles.
        is_load = any(re.match(r"\d{3}|[5-9]\d|\d[.,]?\d*[eE]", cell) for cell in table.filled(column))
        return table.ask(f"`{title}` is a measurement", *answers[:: -1 if is_load else 1])

    def _take_target(self) -> tuple[Column | None, bool]:
        """The column that says what was tested for, and whether each of its cells is a disease."""
        table, followed = self._table, self._context.followed(self._table.given.community or "default")

        def names_some(column: Column) -> bool:
            return any(pathogens(cell, followed) for cell, _ in table.filled(column).most_common(100))

        for column in table.every("disease"):
            # "Diagnosis" or "Infection" may as well hold dementia, or where it was caught.
            is_plain = column.mapped or "pathogen" in column.words or column.key == "disease"
            if is_plain or "target" in column.words or names_some(column):
                return table.claim(column, "disease"), is_plain or names_some(column)
        for column in table.every("test name") + table.every("kind"):
            if names_some(column):
                return table.claim(column, "disease", "disease and kind of test"), False
        for column in table.columns:
            if not {"vaccine", "previous", "notes"} & {*column.words} and table.mostly(column, pathogens):
                return table.claim(column, "disease", "disease, by its values"), False
        return None, False

    def _take_swab(self, result: Column) -> Column | None:
        """Of "PCR date" and "Rapid test date", the one that goes with this column of results."""

        def about(column: Column) -> tuple[object, ...]:
            return pathogens(column.title), {"pcr", "rapid"} & {*column.words}

        own = next((c for c in self._timing.swabs if any(about(c)) and about(c) == about(result)), None)
        if own and own in self._table.columns:
            self._table.claim(own, "swab", "day of the test")
        return own or self._timing.swab

    def _ask_if_coded(self, column: Column) -> None:
        filled = self._table.filled(column)
        odd = Counter({cell: n for cell, n in filled.items() if not is_outcome(cell) and not pathogens(cell)})
        one_sided = len({outcome(cell) for cell in filled if is_outcome(cell)} - {None}) < 2
        common = odd.total() >= 0.2 * filled.total()
        if not ((odd.total() > 1 and (common or one_sided)) or (odd and common and all(map(is_number, odd)))):
            return
        # A word that only one row has may be a note about that person, and is not shown.
        shown = [
            c for c, n in odd.most_common(8) if is_number(c) or (len(c) <= 20 and (n > 1 or " " not in c))
        ]
        blank = [code for code in shown if NO_ANSWER_CODE.fullmatch(code)]
        codes = [code for code in shown if code not in blank]
        positives = [cell for cell in filled if not is_number(cell) and is_outcome(cell) and outcome(cell)]
        answers = [answer_with("if those mean no answer", *_missing_codes(shown))] if shown else []
        if codes:
            # Most tests are negative, so the rarest word is likeliest to be the positive.
            rarest = "1" if all(map(is_number, codes)) else min(codes, key=odd.__getitem__)
            counted = "|".join([*positives, *codes]) if positives else rarest
            flags = ["--column", f"positive={column.title}=={counted}", *_missing_codes(blank)]
            when = "if they are positive" if positives else f"if only {rarest} is positive"
            answers.insert(len(answers) if positives else 0, answer_with(when, *flags))
        such = f", such as {', '.join(shown)}" if shown else ""
        if not shown or len(self.columns) > 1 or self._table.names_symptoms() or self._timing.milestones:
            answers.append(answer_with("to leave it out", "--ignore", column.title))
        raise self._table.ask(
            f"`{column.title}` has answers that are not positive or negative{such}", *answers
        )

    def _results(self, cells: list[str]) -> list[Result]:
        if self._is_control(cells):
            raise Skipped("a control")
        followed = self._context.followed(self._timing.community(cells))
        about = tuple(c.cell(cells) if c else "" for c in (self._target, self._kind, self._specimen))
        found: dict[tuple[Column | None, str | None, str | None], bool | None] = {}
        for column in self.columns:
            try:
                kind, findings = self._findings(column, column.cell(cells), *about, followed)
            except CellError as error:
                raise column.fault(error) from None
            for disease, positive in findings.items():
                key = self._swabs[column], kind, disease
                found[key] = max(positive, found.get(key, positive), key=_PRECEDENCE.__getitem__)
        person = self._person(cells) if found else ""
        return [
            Result(person=person, positive=positive, kind=kind, disease=disease, **fields)
            for (swab, kind, disease), positive in found.items()
            if (fields := self._dated(cells, swab, person, positive))
        ]

    def _dated(
        self, cells: list[str], swab: Column | None, person: str, positive: bool | None
    ) -> dict[str, Any] | None:
        """The day of the swab.

        Failing that, the row's day or its onset, unless another table has the swab.
        """
        timing, context = self._timing, self._context
        own_day, onset = timing.column, timing.milestones.get("onset")
        column = next((c for c in (swab, own_day, onset) if c and not is_undated(c.cell(cells))), None)
        if column is None:
            raise CellError("the result has no date; fill in the date of the swab")
        fields = timing.fields(cells, column)
        swabs = context.swabs[fields["community"], person]
        if column is onset:
            near = (said for day, said in swabs if abs((day - timing.day(fields)).days) <= _SAME_ILLNESS_DAYS)
            if any(positive is None or said is positive for said in near):
                return None
        else:
            swabs.add((timing.day(fields), positive))
        is_later = {"report", "result", "received"} & {*column.words}
        if column is not swab and (swab or is_later or column is onset) and column.title not in self._warned:
            self._warned.add(column.title)
            warn(f"{self._table.name}: results that have no swab date are dated by `{column.title}`")
        return fields

    def _findings_in(
        self, column: Column, cell: str, target: str, kind: str, specimen: str, followed: Followed
    ) -> tuple[str | None, Findings]:
        """The kind of test, and what one cell of results says of each disease."""
        if column in self._signed and cell in ("-", "\u2013", "\u2212"):
            cell = "negative"
        findings = _named_findings(cell, followed)
        if target and not findings and not self._names_diseases and _is_of_something_else(target, followed):
            raise Skipped("a test of antibodies, or for no known infection")
        if not findings and ((positive := outcome(cell)) is not None or is_pending(cell)):
            diseases = pathogens(column.name, followed) or pathogens(column.title, followed)
            diseases = diseases or pathogens(target, followed) or self._other_disease(target)
            if len(diseases) > 1 and positive and not self._names_diseases:
                # One of the panel's diseases was found, and the row does not say which.
                diseases = (STOMACH_BUG if _OF_THE_GUT.issuperset(diseases) else RESPIRATORY_INFECTION,)
            described = spaced(f"{target} {kind} {specimen} {column.title}")
            findings = dict.fromkeys(diseases or [_by_specimen(described, followed)], positive)
        if not is_missing(kind) and not pathogens(kind):
            return folded(kind), findings
        if names_kind_of_test(column) and (named := _KIND_IN_TITLE.search(column.key)):
            return named[0], findings
        return usual_test(f"{kind} {target} {column.name} {' '.join(column.words)}"), findings

    def _other_disease(self, target: str) -> tuple[str, ...]:
        if (
            not self._names_diseases
            or is_missing(target)
            or is_outcome(target)
            or re.fullmatch(_GENES, spaced(target))
        ):
            return ()
        return (usual_disease(target[: limits.NAME_LENGTH // 2]),)

    def _is_control(self, cells: list[str]) -> bool:
        who = _words(self._table.person_column.cell(cells)) if self._table.person_column else ""
        if (_SHORT_CONTROL.fullmatch(who) or _CONTROL.fullmatch(who)) and not (
            self._initials and len(who) < 3
        ):
            return True
        said = (_words(c.cell(cells)) for c in (self._target, self._sample_type, self._specimen) if c)
        return any(_CONTROL.fullmatch(words) or words == "ic" for words in said)


_words = lru_cache(maxsize=4096)(spaced)


def _named_findings(cell: str, followed: Followed) -> Findings:
    """What a cell such as "Influenza A detected; RSV not detected" says of the diseases that it names."""
    clauses = _CLAUSES.split(cell)
    findings: Findings = {}
    for clause in clauses:
        if not (diseases := pathogens(clause, followed)):
            continue
        verdict = clause
        if is_only_a_pathogen(clause, followed):
            # A pathogen's name alone says that it was found, unless the cell ends "not detected".
            verdict = clauses[-1] if is_outcome(clauses[-1]) and clauses[-1].strip() else "positive"
        if (positive := outcome(verdict.strip())) is not None or is_pending(verdict):
            for disease in diseases:
                findings[disease] = max(
                    positive, findings.get(disease, positive), key=_PRECEDENCE.__getitem__
                )
    return findings


def _is_of_something_else(test: str, followed: Followed) -> bool:
    """A lab's export may hold every test that a home sent, such as "Urine dipstick" or "COVID antibody"."""
    words = spaced(test)
    is_known = pathogens(test, followed) or usual_test(test) or _STOOL.search(words) or _AIRWAYS.search(words)
    return bool(_ANTIBODY.search(words)) or not (is_known or is_missing(test) or _ANY_TEST.search(words))


def _by_specimen(described: str, followed: Followed) -> str | None:
    """A result that names no disease is of the one that is followed, unless its specimen rules that out."""
    names = {usual_disease(own[0]) for own in followed}
    if _STOOL.search(described) and names & _OF_THE_AIRWAYS:
        return STOMACH_BUG
    if _AIRWAYS.search(described) and names & _OF_THE_GUT:
        return RESPIRATORY_INFECTION
    return None


def _missing_codes(codes: list[str]) -> list[str]:
    return [word for code in codes for word in ("--missing-code", code)]


def _is_measured(table: Table, column: Column) -> bool:
    """Numbers other than a form's few codes."""
    sizes = [cell for cell in table.filled(column) if is_number(cell) and not is_outcome(cell)]
    return any(len(cell) > 1 and not NO_ANSWER_CODE.fullmatch(cell) for cell in sizes) and (
        len(sizes) > 1 or table.share(column, lambda cell: cell in sizes) > 0.2
    )


def _swab(result: Result) -> tuple[Any, ...]:
    return result.community, result.person, result.day, result.time, result.kind, result.disease
