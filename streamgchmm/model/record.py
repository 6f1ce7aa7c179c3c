"""The `model` output, and reading it back for `--model`."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct, structs

from streamgchmm.errors import SettingsError
from streamgchmm.model.chains import ChainOptions, chains_of, colds
from streamgchmm.model.course import AT_FIRST, CUT_SHORT, ILL, LOOKS, RECOVERING, course_of, generic_course
from streamgchmm.model.disease import GENERIC, PRESETS, Chance, Disease, disease_named
from streamgchmm.model.history import Doubles
from streamgchmm.model.options import ContactModel, ContactRate, Link, Options, Probability
from streamgchmm.model.parameters import SETTINGS, Model, for_link
from streamgchmm.model.priors import INITIAL, NOTICED, RATES

# A record is written in the earliest version that has all it needs: 1 for the paper's two stages with no
# places, 2 for any one disease, and 3 for several.
VERSION = 3

Value = TypeVar("Value")
Terms = dict[str, float]  # by `intercept` and covariate
_DEFAULT = Options()
_GROUPS = ("others", "staff")
_LIKE_INTERCEPT = re.compile("intercept_*")


class PerRate(Struct, Generic[Value], omit_defaults=True):
    """One value for each rate. `silent` is the chance that an infection brings no symptoms."""

    recovery: Value
    outside: Value
    contact: Value
    silent: Value | None = None


class SymptomRates(Struct, omit_defaults=True):
    """The probability of having a symptom, in each stage that a diary can tell apart."""

    well: Probability
    infectious: Probability
    recovering: Probability | None = None
    other_illness: Probability | None = None


class CourseRecord(Struct, omit_defaults=True):
    """The nightly chances that everyone shares, by name, and the mean days in each phase that they give."""

    chances: dict[str, Chance] = {}
    days: dict[str, float] = {}
    definition: Disease | None = None  # unless it is a preset


class Convalescence(Struct, frozen=True, kw_only=True):
    """The milder stage under `generic`, as `calibration.convalescence` describes it."""

    easing: Chance  # per day, from acute to convalescent
    clearing: Chance  # per day, from convalescent to well
    acute_at_first: Chance  # the share of those who are ill when first seen
    symptoms: dict[str, tuple[Chance, Chance, Chance]]  # when well, acute and convalescent

    @classmethod
    def of(cls, model: Model) -> "Convalescence":
        easing, clearing = model.mean_rates()["recovery"], model.chances["recovering"]
        table = model.symptom_rates[: RECOVERING + 1].T.tolist()
        symptoms = {name: (a, b, c) for name, (a, b, c) in zip(model.symptoms, table, strict=True)}
        return cls(
            easing=easing, clearing=clearing, acute_at_first=model.chances[AT_FIRST], symptoms=symptoms
        )

    def added_to(self, model: Model) -> Model:
        """Version 1 kept this stage beside a model of two."""
        symptoms = {name: np.array(rates) for name, rates in self.symptoms.items()}
        return model.with_convalescence(
            True, self.easing, {"recovering": self.clearing, AT_FIRST: self.acute_at_first}, symptoms
        )


class Shapes(Struct):
    """A person's rate is drawn from Beta(exp(z.eta1), exp(z.eta2)); `coefficients` is eta1 - eta2."""

    eta1: Terms
    eta2: Terms


class ModelRecord(Struct, kw_only=True):
    """One community's parameters. Coefficients are log-odds in the covariates' own units."""

    version: int = 1
    community: str = "default"
    day: date | None = None
    link: Link = "sigmoid"
    contact_rate: ContactRate = "receiver"
    contact_model: ContactModel = _DEFAULT.contact_model
    min_minutes: Annotated[float, Meta(ge=0, le=1440)] = _DEFAULT.min_minutes
    reference_minutes: Annotated[float, Meta(gt=0, le=1440)] = _DEFAULT.reference_minutes
    coefficients: PerRate[Terms]
    standard_errors: PerRate[Terms] | None = None
    covariate_means: dict[str, float] = {}
    beta_exp: PerRate[Shapes] | None = None
    symptoms: dict[str, SymptomRates] = {}
    initial: Probability = INITIAL
    calibration: dict[str, Any] | None = None
    converged: bool | None = None
    disease: str = GENERIC
    unlisted: Literal["well", "unknown"] = "unknown"
    course: CourseRecord | None = None
    places: dict[str, Annotated[float, Meta(gt=0, le=1000)]] = {}  # infections a day by one case, by kind
    noticed: dict[str, dict[str, Chance]] | None = None  # that symptoms reach the sheet: by group, by stage
    contradictions: list[str] = []
    # With several diseases, the fields above are those of the first, and these hold a whole record for each.
    diseases: dict[str, dict[str, Any]] | None = None
    colds: dict[str, Any] | None = None


def to_record(model: Model, community: str, day: date, converged: bool | None = None) -> dict[str, Any]:
    """The model as plain data, from which `from_record` restores it exactly."""
    terms = ["intercept", *map(_term, model.covariates)]

    def named(values: Doubles, names: list[str] = terms) -> Terms:
        return {name: value for name, value in zip(names, values.tolist(), strict=True) if np.isfinite(value)}

    errors, shapes = None, None
    if np.isfinite(model.standard_errors).any():
        errors = PerRate(*map(named, model.standard_errors))
    if model.link == "beta-exp":
        shapes = PerRate(*(Shapes(named(first), named(first - mean)) for mean, first in model.coefficients))
    course, calibration, noticed = model.course, model.calibration, None
    if model.convalescence:
        calibration = {"convalescence": msgspec.json.decode(msgspec.json.encode(Convalescence.of(model)))} | (
            calibration or {}
        )
    if model.sheet:
        looks = LOOKS[: course.looks]
        noticed = {
            group: dict(zip(looks, row, strict=False))
            for group, row in zip(_GROUPS, model.noticed.tolist(), strict=True)
        }
    plain = course is generic_course()
    record = ModelRecord(
        version=1 if plain and not model.places and not model.sheet else 2,
        community=community,
        day=day,
        **{name: getattr(model, name) for name in SETTINGS},
        coefficients=PerRate(*map(named, model.coefficients[:, 0])),
        standard_errors=errors,
        covariate_means=named(model.means, terms[1:]),
        beta_exp=shapes,
        symptoms={
            name: SymptomRates(*rates)
            for name, rates in zip(model.symptoms, model.symptom_rates.T.tolist(), strict=True)
        },
        initial=float(model.initial),
        calibration=calibration,
        converged=converged,
        disease=model.disease_name,
        unlisted="well" if model.sheet else "unknown",
        course=None if plain else _course_record(model),
        places=model.places,
        noticed=noticed,
        contradictions=list(model.contradictions),
    )
    return {name: value for name, value in msgspec.to_builtins(record).items() if value is not None}


def joined_record(records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """A community's one record, from one for each of its chains. With several, the last is that of colds."""
    if len(records) == 1:
        return records[0]
    *diseases, others = records
    return records[0] | {
        "version": VERSION,
        "diseases": {record["disease"]: record for record in diseases},
        "colds": others,
    }


def _course_record(model: Model) -> CourseRecord:
    course, recovery = model.course, model.mean_rates()["recovery"]
    days = {"ill": course.ill_stages(model.chances) / recovery}
    for name, chance in model.chances.items():
        if name not in ("other_onset", AT_FIRST, CUT_SHORT):
            phase = {"silent_end": "silent", "other_end": "other_illness"}.get(name, name)
            days[phase] = (1 if phase in ("immune", "other_illness") else course.repeats(phase)) / chance
    preset = model.disease_name in PRESETS and model.disease == disease_named(model.disease_name)
    return CourseRecord(model.chances, days, None if preset else model.disease)


def from_record(plain: Any) -> Model:
    """The model in a decoded record. Raises `ValueError` or `msgspec.ValidationError` if there is none."""
    if isinstance(plain, dict) and isinstance(plain.get("version"), int) and plain["version"] > VERSION:
        raise ValueError(f"it has version {plain['version']}, from a later release")
    record = msgspec.convert(plain, ModelRecord)
    described = record.course or CourseRecord()
    if described.definition is None and record.disease not in (GENERIC, *PRESETS):
        raise ValueError("`disease` is no preset, and `course` has no `definition`")
    disease = described.definition or disease_named(record.disease)
    convalescence, other_illness = (
        not disease and name in described.chances for name in ("recovering", "other_onset")
    )
    course = course_of(disease) if disease else generic_course(convalescence, other_illness)
    names = (*RATES, "silent")[: 3 + course.branches]

    def each(rates: PerRate[Any] | None) -> list[Any]:
        return [getattr(rates, name, None) or {} for name in names]

    by_rate = each(record.coefficients)
    for rate, given in zip(names, by_rate, strict=True):
        if "intercept" not in given:
            raise ValueError(f"`coefficients.{rate}` has no `intercept`")
    covariates = sorted({_covariate(term) for given in by_rate for term in given if term != "intercept"})
    terms = ["intercept", *map(_term, covariates)]

    def table(rows: list[Terms], absent: float) -> Doubles:
        return np.array([[row.get(term, absent) for term in terms] for row in rows])

    coefficients = for_link(table(by_rate, 0)[:, None], record.link)
    if record.link == "beta-exp" and record.beta_exp:
        coefficients[:, 1] = table([shapes.eta1 if shapes else {} for shapes in each(record.beta_exp)], 0)
    symptoms = (
        np.array([msgspec.structs.astuple(rates) for rates in record.symptoms.values()], float)
        .reshape(-1, 4)
        .T
    )
    symptoms = np.where(np.isnan(symptoms), symptoms[: ILL + 1].mean(axis=0), symptoms)
    noticed = [(record.noticed or {}).get(group, {}) for group in _GROUPS]
    calibration = dict(record.calibration or {})
    stage = msgspec.convert(calibration.pop("convalescence", None), Convalescence | None)
    model = Model(
        **{name: getattr(record, name) for name in SETTINGS},
        covariates=tuple(covariates),
        means=table([record.covariate_means], np.nan)[0, 1:],
        coefficients=coefficients,
        standard_errors=table(each(record.standard_errors), np.nan),
        symptoms=tuple(record.symptoms),
        symptom_rates=symptoms[: course.looks],
        initial=record.initial,
        calibration=calibration or None,
        disease=disease,
        convalescence=convalescence,
        other_illness=other_illness,
        sheet=record.unlisted == "well",
        chances={name: described.chances.get(name, usual) for name, usual in course.chances.items()},
        noticed=np.array(
            [[*map(given.get, LOOKS, usual)] for given, usual in zip(noticed, NOTICED, strict=True)]
        ),
        places=record.places,
        contradictions=tuple(record.contradictions),
    )
    return stage.added_to(model) if stage and not disease else model


def models_in(plain: Any) -> list[Model]:
    """One for each chain of a decoded record of any version. Raises as `from_record` does."""
    first = from_record(plain)
    parts = [*(plain.get("diseases") or {}).values(), *filter(None, [plain.get("colds")])]
    return list(map(from_record, parts)) or [first]


def read_models(path: str | Path) -> dict[str, list[Model]]:
    """Each community's last models in a `model.jsonl`, or in an indented JSON record or list of them."""
    try:
        text = Path(path).read_bytes()
        text = text.decode("utf-16" if text[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").encode()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not text"
        raise SettingsError(f"cannot read --model {path}: {cause}; give a model.jsonl file") from None
    whole = text.lstrip().split(b"\n", 1)[0].strip() in (b"{", b"[")
    models = {}
    for number, line in enumerate([text] if whole else text.splitlines(), 1):
        try:
            decoded = msgspec.json.decode(line) if line.strip() else []
            for plain in decoded if isinstance(decoded, list) else [decoded]:
                found = models_in(plain)
                models[plain.get("community", "default")] = found
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            raise SettingsError(
                f"--model {path}, line {number}, cannot be used: {error}; "
                "give a model.jsonl written by this release's fit, replay or simulate"
            ) from None
    if not models:
        raise SettingsError(f"--model {path} is empty; give a model.jsonl written by fit, replay or simulate")
    return models


def model_for(models: dict[str, list[Model]], community: str) -> list[Model]:
    """The community's own models. A file with one community's models serves every community."""
    return next(iter(models.values())) if len(models) == 1 else models.get(community, [])


def model_of(chain: ChainOptions, given: Sequence[Model]) -> Model | None:
    """The one of these models that holds for a chain."""
    return next((model for model in given if model.is_of(chain.definition)), None)


class Setup:
    """Gives each community's starting models, if any, and its options as those models complete them.

    `stated` gives the names of the settings that a user gave for a community.
    """

    def __init__(
        self, options: Callable[[str], Options], stated: Callable[[str], Collection[str]] = lambda _: ()
    ) -> None:
        self._options, self._stated, self._models = options, stated, cache(read_models)
        self._kept: dict[str, str] = {}

    def __call__(self, community: str) -> tuple[Options, list[Model]]:
        chosen = self._options(community)
        if community in self._kept:
            chosen = structs.replace(chosen, disease=self._kept[community])
        given = model_for(self._models(chosen.model), community) if chosen.model else []
        if not given:
            return chosen, []
        own = {name: getattr(given[0], name) for name in SETTINGS}
        learned_for = [model.disease_name for model in given if not model.is_of(colds())]
        if set(learned_for) <= set(PRESETS):
            own["disease"] = ",".join(learned_for)
        chosen = structs.replace(chosen, **{n: own[n] for n in own if self._is_open(community, chosen, n)})
        if not any(model_of(chain, given) for chain in chains_of(chosen) if chain.definition != colds()):
            raise SettingsError(
                f"--model {chosen.model} was learned for {', '.join(learned_for)!r}, whose stages are not "
                f"those of --disease {chosen.disease}; give the --disease that it was learned with, "
                "or leave --model out"
            )
        return chosen, given

    def keep_diseases(self, community: str, setting: str) -> None:
        """Let a community go on with the diseases of its stored state, unless a user has stated others."""
        if self._is_open(community, self._options(community), "disease"):
            self._kept[community] = setting

    def _is_open(self, community: str, chosen: Options, name: str) -> bool:
        return getattr(chosen, name) == getattr(_DEFAULT, name) and name not in self._stated(community)


def _term(covariate: str) -> str:
    """A covariate that is itself called `intercept` gains an underscore."""
    return covariate + "_" if _LIKE_INTERCEPT.fullmatch(covariate) else covariate


def _covariate(term: str) -> str:
    return term[:-1] if _LIKE_INTERCEPT.fullmatch(term) else term
