"""Guidance as an infection-control lead writes it: the format of the files in `shipped/`."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from streamgchmm.errors import SettingsError
from streamgchmm.model.disease import PRESETS
from streamgchmm.model.disease_names import PATHOGENS, usual_disease
from streamgchmm.model.spellings import USUAL_SYMPTOMS, usual_symptom
from streamgchmm.model.toml_files import read_toml

NONE = "none"
SHIPPED = ("general", "care-home-us", "care-home-uk")

Days = Annotated[int, Meta(ge=0, le=60)]
SomeDays = Annotated[int, Meta(ge=1, le=60)]
Text = Annotated[str, Meta(min_length=1, max_length=500)]


class _Rule(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    source: str = ""


class Period(_Rule, frozen=True, kw_only=True):
    """How long someone stays apart: until every one of these has passed."""

    days_after_onset: Days = 0
    days_without: dict[str, Days] = field(default_factory=dict)  # by symptom; `any` stands for all of them


class PeriodByRole(Period, frozen=True, kw_only=True):
    staff: Period | None = None  # if their time off work differs from the residents' time apart

    def of(self, staff: bool) -> Period:
        return self.staff if staff and self.staff is not None else self


class Suspected(PeriodByRole, frozen=True, kw_only=True):
    """Who is kept apart and swabbed on their symptoms alone."""

    any_of: tuple[str, ...] = ()
    symptoms_at_once: Annotated[int, Meta(ge=1, le=64)] | None = None
    ended_by: Literal["negative test", "negative pcr", "time alone"] = "negative test"
    longest_wait_days: SomeDays = 7
    on_daily_diaries: bool = True


class Symptomatic(_Rule, frozen=True, kw_only=True):
    """Symptoms that keep someone apart whatever their tests say."""

    days_without: dict[str, Days] = field(default_factory=dict)


class Definition(_Rule, frozen=True, kw_only=True):
    """What an outbreak is, when it may end, and what to do about it."""

    cases: Annotated[int, Meta(ge=1, le=1000)]
    within_days: SomeDays
    ends_after_days: SomeDays
    linked_by: Literal["place", "community"] = "place"
    counts_staff: bool = True
    actions: tuple[Text, ...] = ()

    def in_words(self, confirmed: bool) -> str:
        """Such as "2 confirmed cases in one place within 5 days"."""
        cases = f"{self.cases} {'confirmed' if confirmed else 'suspected'} case{'s' * (self.cases > 1)}"
        among = "" if self.counts_staff else " among residents"
        linked = " in one place" * (self.linked_by == "place")
        within = f" within {self.within_days} day{'s' * (self.within_days > 1)}"
        return cases + among + (linked + within if self.cases > 1 else "")


class Guidance(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(min_length=1, max_length=100)]
    outbreak_actions: tuple[Text, ...] = ()  # for every outbreak
    suspected: Suspected = field(default_factory=Suspected)
    symptoms: Symptomatic = field(default_factory=Symptomatic)
    confirmed: dict[str, PeriodByRole]  # by disease; `stomach` and `other` stand for those without a table
    outbreak: dict[str, Definition] = field(default_factory=dict)  # the same, and by unexplained illness

    def __post_init__(self) -> None:
        if "other" not in self.confirmed:
            raise ValueError(
                "`confirmed.other` is missing; add it, for diseases without a table of their own"
            )
        # Any name is allowed, for a site's own disease or symptom. But a misspelt one would never apply.
        known = [*PRESETS, "other", "stomach", "stomach illness", "respiratory illness"]
        for section, tables in (("confirmed", self.confirmed), ("outbreak", self.outbreak)):
            for name in tables:
                if (usual := usual_disease(name)) not in PATHOGENS:
                    _refuse_near_miss(usual, known, f"{section}.{name}")
        for key, names in self._symptom_names():
            for name in names:
                _refuse_near_miss(usual_symptom(name), USUAL_SYMPTOMS, key)

    def _symptom_names(self) -> Iterator[tuple[str, Iterable[str]]]:
        yield "suspected.any_of", self.suspected.any_of
        yield "symptoms.days_without", self.symptoms.days_without
        periods = {"suspected": self.suspected} | {
            f"confirmed.{name}": each for name, each in self.confirmed.items()
        }
        for key, period in periods.items():
            yield f"{key}.days_without", period.days_without
            yield f"{key}.staff.days_without", period.of(staff=True).days_without


def _refuse_near_miss(name: str, known: Sequence[str], key: str) -> None:
    if name not in known and (meant := difflib.get_close_matches(name, known, n=1, cutoff=0.8)):
        raise ValueError(f"`{key}` has the unknown name {name!r}; did you mean {meant[0]}?")


_READ: dict[str, Guidance] = {}


def guidance_named(setting: str, anew: bool = False) -> Guidance:
    """The guidance that the `guidance` setting names. Raises SettingsError."""
    if anew or setting not in _READ:
        _READ[setting] = _read(setting)
    return _READ[setting]


def is_built_in(setting: str) -> bool:
    return setting.lower() in (NONE, *SHIPPED)


def _read(setting: str) -> Guidance:
    if setting.lower() == NONE:
        return Guidance(name=NONE, confirmed={"other": PeriodByRole()})
    try:
        shipped = files(__package__).joinpath("shipped", f"{setting.lower()}.toml")
        raw = (shipped if is_built_in(setting) else Path(setting)).read_bytes()
    except (OSError, ValueError) as error:
        cause, choices = getattr(error, "strerror", error), ", ".join((*SHIPPED, NONE))
        raise SettingsError(
            f"--guidance {setting} is no shipped guidance or file ({cause}); give {choices} or a TOML file"
        ) from None
    return read_toml(raw, Guidance, f"--guidance {setting}", "start from a copy of a shipped file")
