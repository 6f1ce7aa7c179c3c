"""The Python API: load and fit a finished study, or step a community a day at a time."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import cached_property
from os import PathLike, fspath
from tempfile import NamedTemporaryFile
from typing import Any, get_args
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from streamgchmm.errors import InputError, SettingsError
from streamgchmm.guidance.files import guidance_named
from streamgchmm.model.disease import followed_diseases
from streamgchmm.model.history import Doubles, Flags
from streamgchmm.model.options import ContactRate, Link, Method, Options
from streamgchmm.model.priors import RATES
from streamgchmm.model.record import Setup
from streamgchmm.stream import community as daemon
from streamgchmm.stream.engine import work_off
from streamgchmm.stream.intake.dating import day_start
from streamgchmm.stream.intake.router import Router
from streamgchmm.stream.live.publisher import Publisher
from streamgchmm.stream.wire.delivery import Batch, Delivery, PlainRecord
from streamgchmm.stream.wire.outputs import Origin, Rejected, Risk, Summary
from streamgchmm.study import load as loading
from streamgchmm.study.fit import Fitted, usable
from streamgchmm.study.fit_progress import progress_bar
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.reading import read_deliveries

Event = Mapping[str, Any]
_ORIGIN = Origin(file="events")


class Dataset:
    """Events taken in by the daemon's day rules, ready to fit. Made by `load`."""

    communities: list[str]
    rejected: list[Rejected]

    def __init__(self, loaded: loading.Loaded, options: Options) -> None:
        self.communities, self.rejected = list(loaded.studies), loaded.rejected
        self._studies, self._options = loaded.studies, options


class Fit:
    """Made by `fit`. Arrays follow `days`, `people` and `symptoms`, and are 0 where not `present`."""

    community: str
    days: list[date]
    people: list[str]
    symptoms: list[str]
    present: Flags  # [day, person]
    risk: Doubles  # [day, person] P(infectious | the whole history)
    diseases: dict[str, Doubles]  # the same for each disease, by its name; `risk` is that of any
    state: NDArray[np.int8]  # [day, person] on the most likely path
    rates: dict[str, Doubles]  # `recovery`, `outside` and `contact`, each [person], of the first disease
    model: dict[str, Any]  # the `model` record
    converged: bool
    calibrated: bool

    def __init__(self, fitted: Fitted) -> None:
        study, steps, rows = fitted.study, fitted.steps, fitted.rows
        self._fitted, chosen = fitted, np.ix_(np.array(steps), rows)
        self.community, self.symptoms = study.community, list(study.history.symptoms)
        self.days = [date.fromordinal(study.history.days[t].date) for t in steps]
        self.people = [study.people[row] for row in rows]
        self.present = np.array([day.present for day in study.history.days])[chosen]
        self.risk, self.state = np.array(fitted.risks)[chosen], fitted.states[chosen]
        self.diseases = {name: np.array(risks)[chosen] for name, risks in fitted.each_risk.items()}
        first = next(iter(fitted.rates.values()))
        self.rates = {name: getattr(first, name)[rows].astype(np.float64) for name in RATES}
        self.model, self.converged, self.calibrated = fitted.record, fitted.converged, fitted.calibrated

    @cached_property
    def imputed_symptoms(self) -> Doubles:
        """[day, person, symptom] The report where there is one, and else its probability."""
        return self._where_present(diary.imputed for diary in self._fitted.diaries())

    @cached_property
    def next_day_symptoms(self) -> Doubles:
        """[day, person, symptom] P(symptom on the day after), from no later report."""
        return self._where_present(diary.tomorrow for diary in self._fitted.diaries())

    def records(self) -> Iterator[Risk]:
        """The `risk` records, in day order."""
        for risks, _ in self._fitted.closed_days():
            yield from risks.records()

    def _where_present(self, tables: Iterable[Doubles]) -> Doubles:
        return np.array([table[self._fitted.rows] for table in tables]) * self.present[:, :, None]


def load(
    *sources: str | PathLike[str] | Iterable[Event],
    options: Options | None = None,
    input_options: InputOptions | None = None,
) -> Dataset:
    """Read files of any kind that the commands take, or collections of events as dicts, in any order."""
    options, given = _checked(options or Options()), input_options or InputOptions()
    setup = Setup(lambda _: options)
    with _as_files(sources) as paths:
        deliveries = read_deliveries(paths, given, lambda community: setup(community)[0])
        return Dataset(usable(loading.load(deliveries, lambda community: setup(community)[0])), options)


def fit(
    dataset: Dataset,
    community: str | None = None,
    *,
    method: Method = "bgem",
    link: Link | None = None,
    contact_rate: ContactRate | None = None,
    progress: bool = True,
) -> Fit:
    """Fit one community with hindsight. `link` and `contact_rate` replace those given to `load`."""
    if community is None and len(dataset.communities) == 1:
        community = dataset.communities[0]
    if community is None or community not in dataset.communities:
        raise InputError(f"give `community`, one of the {len(dataset.communities)} in `dataset.communities`")
    if method not in get_args(Method):
        raise SettingsError(f"unknown method {method!r}; give one of {', '.join(get_args(Method))}")
    options, given = Setup(lambda _: dataset._options)(community)
    options = structs.replace(
        options, link=link or options.link, contact_rate=contact_rate or options.contact_rate
    )
    with progress_bar(progress) as bar:
        return Fit(Fitted(dataset._studies[community], _checked(options), given, method, bar))


class Community:
    """The daemon's work for one community, with no transport or clock. It gives `replay`'s records."""

    name: str
    model: dict[str, Any] | None  # the latest `model` record
    plan: dict[str, Any] | None  # the latest `plan` record, as its JSON reads
    summary: Summary | None  # the latest
    rejected: list[Rejected]  # by the last `step` or `add`

    def __init__(self, name: str = "default", options: Options | None = None) -> None:
        options, given = Setup(lambda _: _checked(options or Options()))(name)
        self.name, self.model, self.rejected = name, None, []
        self.plan, self.summary = None, None
        self._community = daemon.Community(name, options, given)
        self._router = Router(lambda _: self._community.options)
        self._intake = self._router.intake(name)
        self._publisher, self._now = Publisher(name), 0.0

    @property
    def live(self) -> dict[str, Any] | None:
        """The `live` record, as its JSON reads: the plan with every event so far. None before the first.

        It is for the day last given to `add`, or for the day after the last `step` if that is later.
        """
        community, publisher = self._community, self._publisher
        now = max(
            self._now, day_start(self._intake.closed + 1, self._intake.zone) if self._intake.closed else 0
        )
        if (unclosed := self._intake.unclosed(now)) is None:
            return None
        unclosed = unclosed._replace(complete_through=max(unclosed.complete_through, unclosed.today - 1))
        if publisher.owes_model(unclosed):
            publisher.run_model(community, unclosed, provisional=False)
        rejected = self._router.rejections.of(self.name, now)
        live: dict[str, Any] = msgspec.to_builtins(
            publisher.draw_up(community, unclosed, rejected, time.time())
        )
        return live

    def add(self, day: date, events: Iterable[Event]) -> list[Risk]:
        """Take events on `day` without closing it, so that `live` has them. Dates are as for `step`.

        As in the daemon, an event closes the days that are two or more before it. Returns their records.
        """
        return self._take(day, list(events))

    def step(self, day: date, events: Iterable[Event] = ()) -> list[Risk]:
        """Take events and close `day`. Returns the final records of that day, after those of any skipped.

        An event with neither `day` nor `time` is of that day. Events of earlier days are used as late ones.
        """
        if day.toordinal() <= self._intake.closed:
            raise InputError(f"{day} is closed; step to a later day, and give late events their own `day`")
        return self._take(day, [*events, {"type": "close"}])

    def _take(self, day: date, events: list[Event]) -> list[Risk]:
        # Stamped as Kafka would have on that day, so that no event waits for its date to be borne out.
        start = day_start(day.toordinal(), self._intake.zone)
        records = [
            PlainRecord(_encode(self._completed(_as_event(event), day)), place, int(max(start, 0) * 1000) + 1)
            for place, event in enumerate(events, 1)
        ]
        self._router.take(Delivery([Batch(_ORIGIN, records)]), max(start, 0) + 1)
        self._now = max(self._now, start + 1)
        self.rejected = self._router.rejected.copy()
        self._router.rejected.clear()

        risks: list[Risk] = []
        while jobs := self._intake.jobs:
            closed = work_off(self._community, jobs[0], self._intake.inboxes(jobs[0]))
            for person in jobs[0].erase:
                self._router.rejections.erase(self.name, person)
            self._intake.job_done()
            self._publisher.changed()
            if closed is not None:
                risks += closed.risks.records()
                self.model = closed.model or self.model
                self.plan, self.summary = msgspec.to_builtins(closed.plan), closed.report.summary
        return risks

    def _completed(self, event: Event, day: date) -> Event:
        if str(event.get("community", self.name)) != self.name:
            raise InputError("an event names another community; give each community its own `Community`")
        dated = event.get("day") is not None or event.get("time") is not None
        return {**event, "community": self.name} | (
            {} if dated else {"day": date.fromordinal(day.toordinal())}
        )


def _checked(options: Options) -> Options:
    """Constructing `Options` checks nothing."""
    try:
        options = msgspec.convert(msgspec.json.decode(_encode(options)), Options)
        ZoneInfo(options.timezone)
    except msgspec.ValidationError as error:
        raise SettingsError(f"bad options: {error}") from None
    except (KeyError, ValueError, OSError):
        raise SettingsError("unknown `timezone`; give one such as Europe/Paris") from None
    followed_diseases(options.disease, anew=True)  # in a notebook, its file may have been edited since
    guidance_named(options.guidance, anew=True)
    return options


@contextmanager
def _as_files(sources: Iterable[str | PathLike[str] | Iterable[Event]]) -> Iterator[list[str]]:
    """Events pass through a private file, so that they are put in day order like any other input."""
    with ExitStack() as stack:
        paths = []
        for source in sources:
            if isinstance(source, str | PathLike):
                paths.append(fspath(source))
                continue
            file = stack.enter_context(NamedTemporaryFile(prefix="events-", suffix=".jsonl"))
            file.writelines(_encode(_as_event(event)) + b"\n" for event in source)
            file.flush()
            paths.append(file.name)
        yield paths


def _as_event(event: object) -> dict[str, Any]:
    if not isinstance(event, Mapping):
        raise InputError(
            f"an event is a dict, not {type(event).__name__}; give paths one by one, or lists of dicts"
        )
    return dict(event)


def _encode(value: object) -> bytes:
    def plain(unusual: object) -> object:
        if isinstance(unusual, np.generic | np.ndarray):
            return unusual.tolist()
        if isinstance(unusual, PathLike):
            return fspath(unusual)
        if isinstance(unusual, date):  # a subclass, such as pandas's timestamp
            return unusual.isoformat()
        raise InputError(
            f"a {type(unusual).__name__} cannot be used; give text, numbers, dates, lists or dicts"
        )

    return msgspec.json.encode(value, enc_hook=plain)
