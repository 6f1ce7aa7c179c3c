"""Asks the model what it would add to the rules, and what it makes of each person who is listed."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from msgspec import Struct

from streamgchmm.advice.additions import Ruled, additions
from streamgchmm.advice.evidence import origins
from streamgchmm.advice.situation import Situation
from streamgchmm.chart.facts import LULL
from streamgchmm.stream.publish.lists import Additions, Listed
from streamgchmm.stream.publish.rulings import Rulings
from streamgchmm.stream.window.roster import Roster
from streamgchmm.stream.wire.plan import Exposure

PROBABLY = 0.5


class Estimate(Struct, frozen=True, gc=False, omit_defaults=True):
    """What the model makes of one person."""

    risk: float
    soon: float = 0.0  # the chance of being infectious or incubating tomorrow
    disease: str = ""  # the likeliest of those that are followed
    likelihood: float = 0.0  # the chance that their latest illness is that disease
    exposure: Exposure | None = None  # only if they probably have it


class Suggestions:
    """There is a situation for each disease that is followed, or one for `generic`."""

    def __init__(
        self, situations: Sequence[Situation], roster: Roster, rulings: Rulings, listed: Mapping[str, Listed]
    ) -> None:
        self._situations, self._rows, self._staff = situations, roster.rows, roster.staff
        self._diseases = [now.course.disease.name if now.course.disease else "" for now in situations]
        ruled = self._ruled(rulings, listed)
        self._added = added = additions(situations, ruled, rulings.rules.options, rulings.for_day)
        self.additions = Additions(
            {roster.names[row]: until for row, until in added.apart.items()},
            [roster.names[row] for row in sorted(ruled.confirmed) if row in added.apart],
            [roster.names[row] for row in added.swabs],
            rulings.today,
        )

    def estimates(self, risks: dict[str, float]) -> dict[str, Estimate]:
        """For these people, whose published risks are given."""
        people, added = list(risks), self._added
        rows = np.array([self._rows[person] for person in people], np.intp)
        likeliest, chances = added.infected[:, rows].argmax(axis=0), added.infected[:, rows].max(axis=0)
        exposures: dict[int, Exposure] = {}
        for number, now in enumerate(self._situations):
            if len(theirs := rows[(likeliest == number) & (chances >= PROBABLY)]):
                for row, origin in zip(theirs.tolist(), origins(now, theirs), strict=True):
                    if origin is not None:
                        exposures[row] = Exposure(date.fromordinal(origin.date), *origin[1:])
        columns = (
            rows.tolist(),
            added.soon[rows].round(4).tolist(),
            likeliest.tolist(),
            chances.round(4).tolist(),
        )
        return {
            person: Estimate(risks[person], soon, self._diseases[number], chance, exposures.get(row))
            for person, row, soon, number, chance in zip(people, *columns, strict=True)
        }

    def _ruled(self, rulings: Rulings, listed: Mapping[str, Listed]) -> Ruled:
        rows, today, day = self._rows, rulings.today, rulings.for_day
        here = {rows[person]: standing for person, standing in rulings.here().items() if person in rows}
        held = [row for row, standing in here.items() if standing.hold_on(day)]
        isolated = {rows.get(person) for person, each in listed.items() if each.on == "isolate"}
        confirmed = {
            row
            for row, standing in here.items()
            if standing.confirmed or (row in isolated and standing.is_past_a_positive)
        }
        due = [row for row, standing in here.items() if standing.swab_due_on(day)]
        pages = [rulings.charts.page(today - ago) for ago in range(LULL + 1) if rulings.symptoms_count]
        return Ruled(
            held=held,
            confirmed=confirmed,
            listed=[rows[person] for person in listed if person in rows],
            absent=[
                rows[each]
                for each in {*rulings.standings, *rulings.departed}
                if each in rows and not rulings.is_here(each)
            ],
            cleared={row: standing.cleared for row, standing in here.items() if standing.cleared},
            swabbed=due + [row for row, standing in here.items() if standing.awaited],
            ill=[rows[person] for page in pages for person in page.symptoms if person in rows],
            swabs_asked=len(due),
            places_taken=sum(row not in confirmed for row in held),
            staff=self._staff,
        )
