"""A disease as an epidemiologist describes it: the format of the presets in `diseases/`."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field

from streamgchmm.errors import SettingsError
from streamgchmm.model.spellings import is_symptom, usual_symptom
from streamgchmm.model.toml_files import read_toml

GENERIC = "generic"
PRESETS = ("influenza", "covid", "rsv", "norovirus")
WINTER = "winter"  # stands for all the presets

Share = Annotated[float, Meta(ge=0, le=1)]
Chance = Annotated[float, Meta(gt=0, lt=1)]
Days = Annotated[float, Meta(ge=0, le=100_000)]
SomeDays = Annotated[float, Meta(ge=1, le=1000)]


class _Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Durations(_Table, frozen=True, kw_only=True):
    """Mean days in each phase. A phase of 0 days is left out."""

    latent: Days  # infected, not yet infectious
    presymptomatic: Days = 0  # infectious before the symptoms
    ill: SomeDays  # infectious with symptoms
    recovering: Days = 0  # no longer infectious; symptoms and a positive test may linger
    immune: Days = 0


class WithoutSymptoms(_Table, frozen=True, kw_only=True):
    share: Annotated[float, Meta(ge=0, lt=1)] = 0
    infectiousness: Annotated[float, Meta(gt=0, le=1)] = 0.5  # beside someone who falls ill
    days: SomeDays = 4


class Spread(_Table, frozen=True, kw_only=True):
    """Where learning starts."""

    outside: Chance = 0.0005  # of infection from outside, per person and day
    contact: Chance = 0.025  # of transmission over one contact
    place: Annotated[float, Meta(gt=0, le=20)] = 0.15  # infections a day by one case, in each of their places
    late_infectiousness: Annotated[float, Meta(gt=0, le=1)] = 0.5  # on the last days, beside the first
    dispersion: Annotated[float, Meta(gt=0, le=1000)] | None = None  # k; without it, all cases are alike


class OtherIllness(_Table, frozen=True, kw_only=True):
    """Colds, hay fever and the like, which have symptoms but are not this disease."""

    per_day: Annotated[float, Meta(ge=0, le=0.5)] = 0.005
    days: SomeDays = 5


class Symptom(_Table, frozen=True, kw_only=True):
    """The chance of having it on a day."""

    ill: Chance
    recovering: Chance | None = None  # a quarter of `ill` if left out
    other_illness: Chance = 0.1


class Positivity(_Table, frozen=True, kw_only=True):
    """The chance of a positive test outside the infectious days, as a share of that inside them."""

    latent: Share = 0
    recovering: Share = 0


class TestPositivity(_Table, frozen=True, kw_only=True):
    pcr: Positivity = field(default_factory=Positivity)
    rapid: Positivity = field(default_factory=Positivity)


class Disease(_Table, frozen=True, kw_only=True):
    """One preset, or a file in their format."""

    name: Annotated[str, Meta(min_length=1, max_length=100)]
    also_called: tuple[str, ...] = ()  # on a lab's panel
    sources: tuple[str, ...] = ()
    days: Durations
    without_symptoms: WithoutSymptoms = field(default_factory=WithoutSymptoms)
    spread: Spread = field(default_factory=Spread)
    other_illness: OtherIllness = field(default_factory=OtherIllness)
    symptoms: dict[str, Symptom] = field(default_factory=dict)
    tests: TestPositivity = field(default_factory=TestPositivity)

    def symptom(self, name: str) -> Symptom | None:
        """What is known of a symptom, under any common spelling."""
        usual = usual_symptom(name)
        return next((known for own, known in self.symptoms.items() if usual_symptom(own) == usual), None)


_READ: dict[str, Disease | None] = {}


def disease_named(setting: str, anew: bool = False) -> Disease | None:
    """The disease that one preset or file describes; None for `generic`. Raises SettingsError."""
    if anew or setting not in _READ:
        _READ[setting] = _read(setting)
    return _READ[setting]


def listed_diseases(setting: str) -> tuple[str, ...]:
    """The presets and files that a `disease` setting lists, such as ("covid", "rsv") for "covid, RSV"."""
    if "," in setting and os.path.isfile(setting):  # a file's path may hold a comma
        return (setting,)
    listed: list[str] = []
    for part in filter(None, map(str.strip, setting.split(","))):
        name = part.lower()
        listed += PRESETS if name == WINTER else [name if name in (GENERIC, *PRESETS) else part]
    return tuple(dict.fromkeys(listed)) or (setting,)


def followed_diseases(setting: str, anew: bool = False) -> tuple[Disease, ...]:
    """The diseases that a `disease` setting lists; none for `generic`. Raises SettingsError."""
    listed = listed_diseases(setting)
    if GENERIC in listed and len(listed) > 1:
        raise SettingsError(
            f"--disease {setting}: generic stands for any one infection, so it cannot be listed with others; "
            "leave it out, or give it alone"
        )
    by_name: dict[str, tuple[str, Disease]] = {}
    for part in listed:
        if (disease := disease_named(part, anew)) is None:
            continue
        first, _ = by_name.setdefault(disease.name.casefold(), (part, disease))
        if first != part:
            raise SettingsError(
                f"--disease {setting}: {first} and {part} are both named {disease.name!r}; "
                "leave one out, or change the `name` in its file"
            )
    return tuple(disease for _, disease in by_name.values())


def remember_disease(setting: str, disease: Disease | None) -> None:
    """Take the setting to mean what another process read."""
    _READ[setting] = disease


def _read(setting: str) -> Disease | None:
    name = setting.lower()
    if name == GENERIC:
        return None
    if name in PRESETS:
        return _parse(files(__package__).joinpath("diseases", f"{name}.toml").read_bytes(), name)
    try:
        return _parse(Path(setting).read_bytes(), setting)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise SettingsError(f"--disease {setting} is no preset or file ({cause}); {_cure(name)}") from None


def _cure(name: str) -> str:
    for preset in PRESETS:
        if (disease := disease_named(preset)) and name in disease.also_called:
            return f"did you mean {preset}?"
    return f"give {', '.join((GENERIC, *PRESETS, WINTER))} or a TOML file"


def is_familiar_symptom(name: str, setting: str) -> bool:
    """Whether it is a common symptom under some spelling, or one of the diseases' that the setting names."""
    return is_symptom(name) or any(disease.symptom(name) for disease in followed_diseases(setting))


def _parse(raw: bytes, where: str) -> Disease:
    disease = read_toml(raw, Disease, f"--disease {where}", "copy a preset")
    first_named: dict[str, str] = {}
    for name in disease.symptoms:
        if (first := first_named.setdefault(usual_symptom(name), name)) != name:
            both = f"`symptoms.{name}` and `symptoms.{first}`"
            raise SettingsError(f"--disease {where}: {both} are one symptom; keep one of them")
    return disease
