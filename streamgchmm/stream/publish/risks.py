"""Turns an assessment into records."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.inference.messages.coupling import chance_of_any
from streamgchmm.model.course import OTHER, WELL
from streamgchmm.model.history import Day, Doubles, Others
from streamgchmm.stream.publish.assessment import Assessment
from streamgchmm.stream.window.silence import Tally
from streamgchmm.stream.wire.outputs import (
    ENCODERS,
    DiseaseSummary,
    Encoding,
    Output,
    Risk,
    Source,
    Summary,
    person_keys,
)

_DECIMALS = 6
_BLANK = -1.0
_RECORDS_PER_OUTPUT = 5000
_STAGE_FIELDS = ("incubating", "immune", "other_illness")


class DayRisks(NamedTuple):
    """The risk records of one community and day, as arrays."""

    community: str
    day: date
    people: list[str]
    risk: Doubles  # [person]
    tomorrow: Doubles  # [person]
    earlier: Doubles  # [person, days ago - 1]
    days_known: NDArray[np.intp]  # [person] how many of `earlier` they were present for
    source: Doubles  # [person, (ongoing, contacts, outside)]
    calibrated: bool
    final: bool = True
    state: NDArray[np.int8] | None = None  # [person] on the most likely path
    stages: Mapping[str, Doubles] = {}  # [person] those of `_STAGE_FIELDS` that the disease has
    diseases: Mapping[str, Doubles] = {}  # [person] each one's risk, if several are followed

    def records(self, start: int = 0, stop: int | None = None) -> Iterator[Risk]:
        rows = slice(start, stop)
        earlier, known = self.earlier[rows].tolist(), self.days_known[rows]
        for row in np.flatnonzero(known < self.earlier.shape[1]).tolist():
            del earlier[row][known[row] :]
        by_person = zip(*(risk[rows].tolist() for risk in self.diseases.values()), strict=True)
        return map(
            Risk,
            repeat(self.community),
            self.people[rows],
            repeat(self.day),
            repeat(self.final),
            self.risk[rows].tolist(),
            self.tomorrow[rows].tolist(),
            earlier,
            map(Source, *self.source[rows].T.tolist()),
            repeat(self.calibrated),
            repeat(None) if self.state is None else self.state[rows].tolist(),
            *(
                self.stages[name][rows].tolist() if name in self.stages else repeat(None)
                for name in _STAGE_FIELDS
            ),
            map(dict, map(zip, repeat(tuple(self.diseases)), by_person)) if self.diseases else repeat(None),
        )

    def outputs(self, encoding: Encoding) -> Iterator[Output]:
        for start in range(0, len(self.people), _RECORDS_PER_OUTPUT):
            stop = start + _RECORDS_PER_OUTPUT
            keys = person_keys(self.community, self.people[start:stop])
            if encoding == "msgpack" and self._uniform(start, stop):
                yield Output("risk", keys, self._packed(start, stop))
            else:
                yield Output("risk", keys, list(map(ENCODERS[encoding], self.records(start, stop))))

    def _uniform(self, start: int, stop: int) -> bool:
        """Whether there are enough records for `_packed` to pay, nearly all of one shape."""
        short = int((self.days_known[start:stop] < self.earlier.shape[1]).sum())
        plain = self.state is None and "person" not in self.diseases  # the template is cut at that word
        return plain and len(self.risk[start:stop]) > 100 + 10 * short

    def _packed(self, start: int, stop: int) -> list[bytes]:
        """The same bytes as encoding each record, several times faster.

        MessagePack floats have a fixed width, so all records are one template with numbers filled in.
        """
        encode, rows = ENCODERS["msgpack"], slice(start, stop)
        numbers = np.column_stack(
            [
                self.risk[rows],
                self.tomorrow[rows],
                self.earlier[rows],
                self.source[rows],
                *(stage[rows] for stage in (*self.stages.values(), *self.diseases.values())),
            ]
        )
        blank = Risk(
            self.community, "", self.day, self.final, _BLANK, _BLANK, [_BLANK] * self.earlier.shape[1],
            Source(_BLANK, _BLANK, _BLANK), self.calibrated,
        )  # fmt: skip
        for name in self.stages:
            setattr(blank, name, _BLANK)
        blank.diseases = dict.fromkeys(self.diseases, _BLANK) or None
        head, label, tail = encode(blank).rpartition(encode("person"))
        head, tail = head + label, tail.removeprefix(encode(""))
        places = [found.start() + 1 for found in re.finditer(re.escape(encode(_BLANK)), tail)]
        tails = np.tile(np.frombuffer(tail, np.uint8), (len(numbers), 1))
        for place, column in zip(places, numbers.T, strict=True):
            np.ndarray(len(tails), ">f8", tails, place, len(tail))[:] = column
        parts = zip(
            repeat(head), map(encode, self.people[rows]), tails.view(f"V{len(tail)}").ravel().tolist()
        )
        values = list(map(b"".join, parts))
        for row in np.flatnonzero(self.days_known[rows] < self.earlier.shape[1]).tolist():
            values[row] = encode(next(self.records(start + row, start + row + 1)))
        return values


def day_risks(
    community: str, names: Sequence[str], chains: Sequence[Assessment], rows: NDArray[np.intp] | None = None
) -> DayRisks:
    """The records of those present, unless `rows` chooses. With several `chains`, the last is for colds."""
    diseases, days = chains[:-1] or chains, chains[0].days
    rows = np.flatnonzero(days[-1].present) if rows is None else rows
    risks = [
        chance_of_any([found.risks[t] for found in diseases], day.others)[rows] for t, day in enumerate(days)
    ]
    earlier = np.empty((len(rows), len(days) - 1))
    days_known, there = np.zeros(len(rows), np.intp), np.ones(len(rows), np.bool_)
    for back in range(1, len(days)):
        earlier[:, back - 1] = risks[-1 - back]
        there &= days[-1 - back].present[rows]
        days_known += there
    tomorrow = chance_of_any(
        [each.rates.course.infectious @ each.tomorrow for each in diseases], days[-1].others
    )
    each_risk = {
        found.rates.course.disease.name: _rounded(found.risks[-1][rows])
        for found in chains[:-1]
        if found.rates.course.disease
    }
    return DayRisks(
        community,
        date.fromordinal(days[-1].date),
        [names[row] for row in rows.tolist()],
        _rounded(risks[-1]),
        _rounded(tomorrow[rows]),
        _rounded(earlier),
        days_known,
        _sources(diseases, rows),
        any(found.calibrated for found in diseases),
        stages={name: _rounded(chance[rows]) for name, chance in _stages(chains).items()},
        diseases=each_risk,
    )


def _sources(diseases: Sequence[Assessment], rows: NDArray[np.intp]) -> Doubles:
    """[person, source] Each disease's sources count by how likely it is."""
    weights = np.array([found.risks[-1][rows] for found in diseases]) + 1e-30
    weights /= weights.sum(axis=0)
    ongoing, contacts = (
        sum(weight * found.sources[part][rows] for weight, found in zip(weights, diseases, strict=True))
        for part in range(2)
    )
    # Rounding the running total keeps the three summing to 1.
    ongoing, inside = np.round(ongoing, _DECIMALS), np.round(ongoing + contacts, _DECIMALS)
    return np.stack([ongoing, inside - ongoing, 1 - inside], axis=1).round(_DECIMALS)


def _stages(chains: Sequence[Assessment]) -> dict[str, Doubles]:
    """[person] Those of `_STAGE_FIELDS` that apply. Immunity is to one disease, so several have none."""
    *diseases, last = chains
    course = last.rates.course
    if not diseases:
        groups = (course.among("latent"), course.among("immune"), course.look == OTHER)
        return {
            name: group @ last.stages
            for name, group in zip(_STAGE_FIELDS, groups, strict=True)
            if group.any()
        }
    latent = [found.rates.course.among("latent") @ found.stages for found in diseases]
    return {
        "incubating": chance_of_any(latent, Others()),
        "other_illness": (course.look != WELL) @ last.stages,
    }


def summarise(risks: DayRisks, observed: Day, high_risk: float, converged: bool) -> Summary:
    """`observed` is the day without estimated contacts, which are not counted."""
    return Summary(
        risks.community,
        risks.day,
        people=len(risks.people),
        contacts=len(observed.contacts.a),
        reports=Tally.of(observed).entries,
        expected_infectious=round(float(risks.risk.sum()), _DECIMALS),
        expected_new=round(float((risks.risk * (1 - risks.source[:, 0])).sum()), _DECIMALS),
        high_risk=int(np.count_nonzero(risks.risk >= high_risk)),
        converged=converged,
        diseases={
            name: DiseaseSummary(round(float(risk.sum()), _DECIMALS), 0.0, False)
            for name, risk in risks.diseases.items()
        },
    )


def _rounded(chance: Doubles) -> Doubles:
    # Never exactly 0 or 1, which would claim certainty.
    return chance.clip(10.0**-_DECIMALS, 1 - 10.0**-_DECIMALS).round(_DECIMALS)
