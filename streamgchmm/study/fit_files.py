"""A fit as the files of an output folder."""

from collections.abc import Iterator
from datetime import date

import msgspec
import numpy as np

from streamgchmm.model.history import UNREPORTED
from streamgchmm.model.priors import RATES
from streamgchmm.study.fit import Diary, Fitted
from streamgchmm.transport.files.outputs import OutputFolder

ONLY_FROM_FIT = ("symptoms", "people")

_DECIMALS = 4
_encode = msgspec.json.Encoder().encode


def write_fit(fitted: Fitted, outputs: OutputFolder) -> None:
    """Append one community to every file but `rejected`."""
    outputs.write_lines("model", [_encode(fitted.record)])
    for risks, summary in fitted.closed_days():
        for output in risks.outputs("json"):
            outputs.write(output)
        outputs.write_lines("summary", [_encode(summary)])
    outputs.write_lines("people", list(_people(fitted)))
    if fitted.study.history.symptoms:
        for diary in fitted.diaries():
            outputs.write_lines("symptoms", list(_symptoms(fitted, diary)))


def _people(fitted: Fitted) -> Iterator[bytes]:
    study = fitted.study
    for row in fitted.rows.tolist():
        by_disease = {
            disease: {name: float(f"{getattr(rates, name)[row]:.5g}") for name in RATES}
            for disease, rates in fitted.rates.items()
        }
        first, *others = by_disease.values()
        person = {"community": study.community, "person": study.people[row]} | first
        yield _encode(person | {"diseases": by_disease} if others else person)


def _symptoms(fitted: Fitted, diary: Diary) -> Iterator[bytes]:
    study, day = fitted.study, date.fromordinal(diary.day.date)
    names, rows = study.history.symptoms, np.flatnonzero(diary.day.present)
    tables = (diary.day.reports, diary.imputed.round(_DECIMALS), diary.tomorrow.round(_DECIMALS))
    for row, reports, imputed, tomorrow in zip(
        rows, *(table[rows].tolist() for table in tables), strict=True
    ):
        today = list(zip(names, reports, imputed, strict=True))
        yield _encode(
            {
                "community": study.community,
                "person": study.people[row],
                "day": day,
                "reported": {name: bool(report) for name, report, _ in today if report != UNREPORTED},
                "imputed": {name: chance for name, report, chance in today if report == UNREPORTED},
                "tomorrow": dict(zip(names, tomorrow, strict=True)),
            }
        )
