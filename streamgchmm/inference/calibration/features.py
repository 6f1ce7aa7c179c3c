"""What calibration knows of each person-day besides the model's own verdict.

No feature depends on another person's tests. So a positive test acts on others only through their
log-odds, and calibration cannot turn that effect around.
"""

from typing import NamedTuple

import numpy as np

from streamgchmm.model.history import (
    UNREPORTED,
    Contacts,
    Day,
    Doubles,
    Flags,
    Floats,
    History,
    Indices,
    Reports,
)

INTERCEPT, SLOPE, OWN_TESTS, COVARIATE = "intercept", "log_odds", "own_tests", "covariate"
_RECENT_DAYS = 4  # today included
_POSITIVE_DAYS = 7  # for which a positive test keeps its whole weight: about as long as an illness lasts
_MOST_COVARIATES = 16
_LOG_ODDS_RANGE = -20.0, 4.0  # any surer than 98% comes of counting correlated symptoms one by one
_KEPT_IF_POSITIVE, _KEPT_IF_NEGATIVE = 0.5, 0.3  # of a test's log likelihood ratio, per day from its swab


class Profiles(NamedTuple):
    """Some people on one day. A burden is a mean number of symptoms per diary entry."""

    log_odds: Doubles  # [person] of being infectious, leaving out their own tests of that day
    covered: Flags  # [person] whether the correction is about them
    confirmed: Flags  # [person] whether they had a positive test lately, which no correction may discount
    reports: Reports  # [person, symptom]
    next_reports: Reports  # the following day's; on the newest day, the same as `reports`
    recent: Floats  # [person] burden of the last few days
    around: Floats  # [person] the highest recent burden among the day's contacts
    tested: Doubles  # [person] roughly the part of `log_odds` owed to their own tests on nearby days
    scaled: Floats  # [person, covariate] in standard deviations from the community's mean
    symptoms: tuple[str, ...]
    covariates: tuple[str, ...]

    @classmethod
    def of(cls, history: History, t: int, log_odds: Doubles) -> "Profiles":
        """Everyone on `history.days[t]`."""
        days, t = history.days, t % len(history.days)
        today = days[t]
        recent = _burden(days[max(t + 1 - _RECENT_DAYS, 0) : t + 1], history.people)
        following = days[min(t + 1, len(days) - 1)]
        covariates, scaled = _scaled_covariates(history, today.present)
        # Where only the ill are written down, only they are tested: that says nothing of anyone else.
        covered = today.reports.max(axis=1, initial=UNREPORTED) >= 0 if today.sheet else today.present
        return cls(
            log_odds,
            covered,
            _positive_lately(days, t),
            today.reports,
            following.reports,
            recent,
            _highest_around(recent, today.contacts),
            _nearby_tests(days, t),
            scaled,
            history.symptoms,
            covariates,
        )

    def take(self, rows: Indices) -> "Profiles":
        return Profiles._make(field[rows] if isinstance(field, np.ndarray) else field for field in self)

    def features(self) -> dict[str, Doubles | Floats]:
        """[person] arrays by name, each of the order of 1 but for the log-odds."""
        ill = np.sqrt(self.recent)
        features = {
            INTERCEPT: np.ones(len(ill)),
            # In two parts: overstated symptoms deserve a discount, and yesterday's swab does not.
            SLOPE: np.clip(self.log_odds - self.tested, *_LOG_ODDS_RANGE),
            OWN_TESTS: self.tested,
            "unreported": (self.reports == UNREPORTED).all(axis=1).astype(np.float32),
            # The one who brought it home is a clearer case than one who coughs along.
            "standout": np.maximum(self.recent - self.around, 0) / 2,
        }
        # Shedding runs ahead of symptoms, so with hindsight the next day's count as much.
        for name, today, tomorrow in zip(self.symptoms, self.reports.T, self.next_reports.T, strict=True):
            shown = (today == 1).astype(np.float32) + (tomorrow == 1)
            features[f"symptom:{name}"] = np.where((today < 0) | (tomorrow < 0), shown, shown / 2)
        for name, value in zip(self.covariates, self.scaled.T, strict=True):
            features[f"{COVARIATE}:{name}"] = value * ill
        return features


def _burden(days: list[Day], people: int) -> Floats:
    symptoms, entries = np.zeros(people, np.int16), np.zeros(people, np.int16)
    for day in days:
        reported = np.zeros(people, np.bool_)
        for column in day.reports.T:
            symptoms += column == 1
            reported |= column != UNREPORTED
        entries += reported
    return (symptoms / np.maximum(entries, 1)).astype(np.float32)


def _highest_around(burden: Floats, contacts: Contacts) -> Floats:
    highest = np.zeros_like(burden)
    np.maximum.at(highest, contacts.a, burden[contacts.b])
    np.maximum.at(highest, contacts.b, burden[contacts.a])
    return highest


def _nearby_tests(days: list[Day], t: int) -> Doubles:
    total = np.zeros(len(days[t].present))
    for other in range(max(t - _RECENT_DAYS, 0), min(t + _RECENT_DAYS + 1, len(days))):
        if other != t and len(days[other].tests.person):
            ratio = days[other].tests.log_ratio(len(total))
            total += ratio * np.where(ratio > 0, _KEPT_IF_POSITIVE, _KEPT_IF_NEGATIVE) ** abs(other - t)
    return total


def _positive_lately(days: list[Day], t: int) -> Flags:
    """With hindsight, a result of the next few days counts too."""
    positive = np.zeros(len(days[t].present), np.bool_)
    for day in days[max(t - _POSITIVE_DAYS, 0) : t + _RECENT_DAYS]:
        positive[day.tests.person[day.tests.positive]] = True
    return positive


def _scaled_covariates(history: History, present: Flags) -> tuple[tuple[str, ...], Floats]:
    """The covariates that vary, numbers before categories, standardised over the people present."""
    names, values = history.covariates
    scaled: dict[str, Doubles] = {}
    for column in sorted(range(len(names)), key=lambda column: "=" in names[column]):
        value = values[:, column].astype(np.float64)
        known = value[present & ~np.isnan(value)]
        if len(scaled) < _MOST_COVARIATES and len(known) and np.ptp(known) > 0:
            scaled[names[column]] = np.clip(np.nan_to_num((value - known.mean()) / known.std()), -3, 3)
    return tuple(scaled), np.array(list(scaled.values()), np.float32).reshape(len(scaled), len(values)).T
