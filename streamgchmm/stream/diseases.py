"""The diseases that one community follows, and all that is done to them together."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from streamgchmm.advice.situation import Situation
from streamgchmm.inference.learning.learner import Learner
from streamgchmm.inference.messages.coupling import chance_of_any, coupled
from streamgchmm.inference.messages.sweeps import CONVERGED, Smoothed
from streamgchmm.model.chains import chains_of
from streamgchmm.model.history import Floats, History, Indices, Rates
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.model.record import joined_record, model_of
from streamgchmm.stream.disease_state import DiseaseState
from streamgchmm.stream.intake.inbox import Swab
from streamgchmm.stream.publish.assessment import Assessment, Assessor
from streamgchmm.stream.publish.outlook import Outlook, beside_rivals, merged, situation
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack
from streamgchmm.stream.state.disease_pieces import COLDS, INDEX, Index, folder_of, take_folder
from streamgchmm.stream.window.day_log import as_tests
from streamgchmm.stream.window.window import Window
from streamgchmm.stream.wire.outputs import DiseaseReport, DiseaseSummary, Summary

# The coupling starts from what each chain believed of people's contacts before the sweeps. It is worked out
# once more if they move that by a factor of three, for over a tenth of today's coupled people. Less is left
# to the next close.
_LARGE_MOVE, _MANY, _NIGHTS_WATCHED = np.log(3), 0.1, 3

log = logging.getLogger(__name__)


class Swept(NamedTuple):
    history: History  # as this chain sees it
    rates: Rates
    smoothed: Smoothed


class Settled(NamedTuple):
    assessments: list[Assessment]  # of the newest day, for each chain
    residual: float  # the largest of any chain's

    @property
    def converged(self) -> bool:
        return self.residual < CONVERGED


class Outlooks(NamedTuple):
    situations: list[Situation]  # one for each disease
    view: Outlook  # of them all
    reports: dict[str, DiseaseReport]


class Diseases:
    """The followed diseases, in the setting's order. With several, `chains` also ends with that of colds."""

    def __init__(self, community: str, options: Options, given: Sequence[Model]) -> None:
        self._community, self._options = community, options
        self.chains = [DiseaseState(chain, model_of(chain, given)) for chain in chains_of(options)]
        self._stale: list[str] = []  # stored pieces that are to be deleted

    def __len__(self) -> int:
        return max(len(self.chains) - 1, 1)

    def __getitem__(self, number: int) -> DiseaseState:
        return self.chains[: len(self)][number]

    def __iter__(self) -> Iterator[DiseaseState]:
        return iter(self.chains[: len(self)])

    @property
    def names(self) -> list[str]:
        return [disease.name for disease in self]

    def record(self, day: int) -> dict[str, Any]:
        """The `model` output."""
        return joined_record([chain.record(self._community, day) for chain in self.chains])

    def adopt(self, learners: Sequence[Learner]) -> bool:
        """Put a refit's models in force, one for each chain. Returns whether any is new."""
        pairs = zip(self.chains, learners, strict=True)
        renewed = [(chain, learner) for chain, learner in pairs if learner is not chain.learner]
        for chain, learner in renewed:
            if learner.model.contradictions and not chain.learner.model.contradictions and chain in self:
                log.warning(
                    "the data contradict --disease: see `contradictions` in the model record, "
                    "and try another disease or generic",
                    extra={"community": self._community, "disease": chain.name},
                )
            chain.use(learner)
        return bool(renewed)

    def settle(
        self,
        window: Window,
        first: int,
        swabs: Mapping[int, list[Swab]],
        slid: bool,
        helpers: Executor | None,
    ) -> Settled:
        """Pass messages over the days from `first` on, and give the window its new `swabs`, by date.

        `slid` says that days before the window have left a prior.
        """
        learning, rates = self._options.refit_every > 0, [chain.rates(window) for chain in self.chains]
        swept: dict[int, Swept] = {}

        def sweep(numbers: Sequence[int]) -> bool:
            """Returns whether the coupling is now out of date."""
            history = window.history()
            for chain in self.chains:
                chain.tracker.follow(history.days)
            start = sum(day.date < first for day in history.days)
            histories = coupled(history, rates, [chain.beliefs for chain in self.chains], start)
            people = histories[0].days[-1].others.people
            before = self._from_contacts(people)
            for k in numbers:
                swept.pop(k, None)  # the larger part of a close's memory
                smoothed = self.chains[k].sweep(histories[k], rates[k], first, slid, helpers)
                swept[k] = Swept(histories[k], rates[k], smoothed)
            moves = abs(self._from_contacts(people) - before).max(axis=0, initial=0)
            return bool(np.count_nonzero(moves > _LARGE_MOVE) > _MANY * len(people))

        every = range(len(self.chains))
        stale = sweep(range(len(self)) if swabs else every)  # colds have no tests to be calibrated by
        if learning:
            tests = {
                day: as_tests((swab for swab in new if window.logs[day].present[swab.person]), self._options)
                for day, new in swabs.items()
            }
            for k, disease in enumerate(self):
                own = {day: results.of_disease(k) for day, results in tests.items()}
                disease.calibrate(swept[k].history, swept[k].smoothed.days, own)
        if swabs:
            window.add_tests(swabs)
            stale = sweep(every)
        moved = []
        for k, chain in enumerate(self.chains if learning else ()):
            if chain.follow_transmission(swept[k].history, swept[k].smoothed.days, rates[k]):
                rates[k] = chain.rates(window)
                moved.append(k)
        if moved or stale:
            sweep(every if stale else moved)
        return Settled(
            [
                Assessor(swept[k].history, swept[k].smoothed.days, rates[k], chain.calibrator).day()
                for k, chain in enumerate(self.chains)
            ],
            max(each.smoothed.residual for each in swept.values()),
        )

    def _from_contacts(self, people: Indices) -> Floats:
        """[message, person] The logs of the last nights' messages to these people, from those they met."""
        nights = [day for chain in self.chains for day in chain.beliefs[-1 - _NIGHTS_WATCHED : -1]]
        messages = [message[people] for day in nights for message in (day.spread, day.pressure)]
        return np.log(np.array(messages, np.float32).reshape(len(messages), len(people)))

    def look_out(
        self, window: Window, settled: Settled, summary: Summary, rng: np.random.Generator
    ) -> Outlooks:
        """Judge each disease's spread, and write the verdicts into the `summary`. Call it once a close."""
        pairs = zip(self, settled.assessments, strict=False)
        situations = [situation(window, disease.beliefs, assessment) for disease, assessment in pairs]
        any_risk = chance_of_any([now.risk for now in situations], settled.assessments[0].days[-1].others)
        views, reports = [], {}
        for disease, now, counted in zip(self, situations, beside_rivals(situations), strict=True):
            view = disease.look_out(now, counted, any_risk, rng)
            views.append(view)
            reports[disease.name] = disease.report(now, view)
            if own := summary.diseases.get(disease.name):
                summary.diseases[disease.name] = DiseaseSummary(
                    own.expected_infectious, view.outbreak, view.alarm, view.reproduction, view.forecast
                )
        whole = merged(views, rng)
        summary.outbreak, summary.alarm = whole.outbreak, whole.alarm
        summary.followed = [disease.name for disease in self if disease.options.definition]
        return Outlooks(situations, whole, reports)

    def changes(self) -> Changes:
        """The checkpoint pieces that changed since the last call."""
        changes: Changes = dict.fromkeys(self._stale)
        self._stale = []
        for chain, folder in zip(self.chains, self._folders(), strict=True):
            changes |= {folder + key: piece for key, piece in chain.changes().items()}
        restarted = [
            folder for chain, folder in zip(self.chains, self._folders(), strict=True) if chain.restarted
        ]
        return changes | {INDEX: pack(Index(self.names, restarted))}

    def restore(
        self, pieces: dict[str, bytes], window: Window, same_contacts: bool, moved: list[str]
    ) -> bool:
        """Carry on from a checkpoint. Returns whether the whole window must be swept again.

        `moved` has the former keys of pieces that a migration has renamed.
        """
        index, days = unpack(pieces[INDEX], Index), window.history().days
        dropped = [name for name in index.diseases if name not in self.names]
        if set(index.diseases) != set(self.names):
            lost = f"what was learned about {', '.join(dropped)}, and who is immune, is discarded"
            log.warning(
                f"--disease has changed from {','.join(index.diseases)} to {','.join(self.names)}; "
                + (lost if dropped else "what was learned so far is kept"),
                extra={"community": self._community},
            )
        stored = {folder: take_folder(pieces, folder) for folder in (*map(folder_of, index.diseases), COLDS)}
        self._stale, rework = list(moved), bool(dropped)
        for folder in stored.keys() - set(self._folders()):
            self._stale += [folder + key for key in stored[folder]]
        for chain, folder in zip(self.chains, self._folders(), strict=True):
            if own := stored.get(folder):
                chain.restarted = folder in index.restarted
                rework |= chain.restore(own, days, same_contacts, bool(moved))
            else:
                chain.begin(days)
                rework = True
        return rework

    def _folders(self) -> list[str]:
        return [*map(folder_of, self.names), COLDS][: len(self.chains)]
