"""What the model adds to the rules: who else is worth a day apart or a swab, and who needs longer.

Someone's *threat* on a day is their chance of shedding, times the share of the community that can
still catch it, summed over the diseases. They are kept apart for as long as it passes the threshold that
`caution` sets. So a case's roommate is listed before any symptom, and a confirmed case can stay apart
past the rule's last day. Nothing here can take anyone off a list.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgchmm.advice.prospects import LONGEST, Prospects, prospects, shedding_ahead
from streamgchmm.advice.situation import Situation
from streamgchmm.model.history import Doubles, Flags
from streamgchmm.model.options import Options

# The threat from which someone is kept apart. docs/plan.md says what each buys, and how they were chosen.
THRESHOLDS = {"low": 0.25, "normal": 0.09, "high": 0.05}
# Someone stays listed down to this share of the threshold, so that the list does not flicker.
_STAYING = 0.8
# A day off work also costs the home a shift, and some of those days would have been days off anyway. So an
# unconfirmed member of staff must pose this many times the threat. Without it, a whole team is sent home.
_OFF_WORK = 2
_INCUMBENT = 1.3  # with `separate_up_to`, how much better a newcomer must be to take someone's place
# The least chance of being infectious that is worth a swab, unless the site has said how many it has.
_WORTH_A_SWAB = 0.15
_WORTH_A_SPARE_SWAB = 0.01


class Ruled(NamedTuple):
    """What the rules have already settled, by people's rows."""

    held: Collection[int]  # apart under a rule
    confirmed: Collection[int]
    listed: Collection[int]  # on the last plan's `isolate` or `separate`
    absent: Collection[int]
    cleared: Mapping[int, int]  # the day of a clinician's clearance
    swabbed: Collection[int]  # a rule asks for their swab, or its result is awaited
    ill: Collection[int]  # with a symptom in the last days, where only the ill are written down
    swabs_asked: int
    places_taken: int  # on `separate`
    staff: Flags  # [person]


class Added(NamedTuple):
    apart: dict[int, int]  # by row, their last day apart; the most worthwhile first
    swabs: list[int]
    soon: Doubles  # [person] the chance of being infectious or incubating tomorrow
    infected: Doubles  # [situation, person] the chance that their latest illness is that disease


def additions(situations: Sequence[Situation], ruled: Ruled, options: Options, for_day: int) -> Added:
    """There is a situation for each disease. `for_day` is tomorrow, or today for a live plan."""
    ahead = [prospects(now) for now in situations]
    eligible = situations[0].present.copy()
    eligible[[*ruled.absent, *_still_cleared(situations, ruled.cleared)]] = False
    unconfirmed = eligible.copy()
    unconfirmed[list(ruled.confirmed)] = False
    worth = np.sum([each.apart for each in ahead], axis=0)

    until = _last_days(situations, ahead, ruled, eligible, options, for_day)
    swabs = _worth_swabbing(ahead, ruled, unconfirmed, options)
    if options.separate_up_to is not None:
        # With a fixed number of places, a swab and a place apart do more good on two people than on one.
        unconfirmed[[*swabs, *ruled.held]] = False
        worth[list(ruled.listed)] *= _INCUMBENT
        chosen = _best(worth, unconfirmed, max(options.separate_up_to - ruled.places_taken, 0))
        kept = {row: last for row, last in until.items() if row in ruled.confirmed or row in ruled.held}
        until = kept | {row: until.get(row, situations[0].date + 1) for row in chosen}
    apart = {row: until[row] for row in sorted(until, key=lambda row: (-worth[row], row))}
    infected = [
        np.maximum(now.risks.max(axis=0), each.infected) for now, each in zip(situations, ahead, strict=True)
    ]
    soon = 1 - np.prod([1 - each.infected for each in ahead], axis=0)
    return Added(apart, swabs, soon, np.array(infected))


def _still_cleared(situations: Sequence[Situation], cleared: Mapping[int, int]) -> list[int]:
    """Those whose risk is mostly from before their clearance, and so is no new evidence."""

    def caught(row: int, since: int) -> float:
        return sum(
            float(now.caught[t, row])
            for now in situations
            for t, day in enumerate(now.days)
            if day.date >= since
        )

    def risk(row: int) -> float:
        return sum(float(now.risk[row]) for now in situations)

    return [
        row for row, day in cleared.items() if caught(row, day) < risk(row) / 2 or day >= situations[0].date
    ]


def _last_days(
    situations: Sequence[Situation],
    ahead: Sequence[Prospects],
    ruled: Ruled,
    eligible: Flags,
    options: Options,
    for_day: int,
) -> dict[int, int]:
    """By row, the last day apart of everyone whose threat warrants one."""
    threshold, today = THRESHOLDS[options.caution] * np.where(ruled.staff, _OFF_WORK, 1), situations[0].date
    threshold[list(ruled.confirmed)] = THRESHOLDS[options.caution]
    threat = np.sum([each.shedding * each.susceptible_share for each in ahead], axis=0)
    high_risk = np.sum([each.infectious for each in ahead], axis=0) >= options.high_risk
    already = np.zeros_like(eligible)
    already[[*ruled.listed, *ruled.held]] = True
    rows = np.flatnonzero(eligible & (already | high_risk | (threat >= threshold)))
    if not len(rows):
        return {}

    threats = np.zeros((len(rows), 1 + LONGEST))  # [row, day] from today on
    for now, each in zip(situations, ahead, strict=True):
        shedding_today = np.einsum("k,kn->n", now.course.sheds, now.today[:, rows])
        shedding = np.column_stack([shedding_today, shedding_ahead(now, rows)])
        threats += shedding * each.susceptible_share
    passing = threats >= _STAYING * threshold[rows, None]
    passing[:, 1] |= high_risk[rows]
    days = passing[:, 1:].cumprod(axis=1).sum(axis=1)
    # On a live plan, this morning's list stands for the rest of the day, unless the day's news has undone it.
    listed = (days > 0) | (passing[:, 0] & np.isin(rows, list(ruled.listed)) & (for_day <= today))
    return dict(zip(rows[listed].tolist(), (today + days[listed]).tolist(), strict=True))


def _worth_swabbing(
    ahead: Sequence[Prospects], ruled: Ruled, unconfirmed: Flags, options: Options
) -> list[int]:
    """The ill come first, and then the well, each by the infections that a swab would avert."""
    chance = np.sum([each.infectious for each in ahead], axis=0)
    worth, among = np.sum([each.test for each in ahead], axis=0), unconfirmed.copy()
    among[list(ruled.swabbed)] = False
    if options.tests_per_day is None:
        budget, least = max(round(0.02 * np.count_nonzero(unconfirmed)), 3), _WORTH_A_SWAB
    else:
        # Someone who is hardly likelier than most is not worth even a spare swab.
        usual = float(np.median(chance[among])) if among.any() else 0.0
        budget = max(options.tests_per_day - ruled.swabs_asked, 0)
        least = min(max(2 * usual, _WORTH_A_SPARE_SWAB), _WORTH_A_SWAB)
    among &= chance >= least
    ill = np.zeros_like(among)
    ill[list(ruled.ill)] = True
    first = _best(worth, among & ill, budget)
    return first + _best(worth, among & ~ill, budget - len(first))


def _best(worth: Doubles, among: Flags, count: int) -> list[int]:
    rows: NDArray[np.intp] = np.flatnonzero(among)
    if len(rows) > 4 * count > 0:
        rows = rows[worth[rows] >= np.partition(worth[rows], -count)[-count]]
    return rows[np.argsort(-worth[rows], kind="stable")[:count]].tolist()
