"""Which chains a `disease` setting calls for: one for each disease, and with several, one more for colds.

A disease that is followed alone has its other illnesses inside its own chain, which is exact and costs two
stages. Among several that would count one cold many times, so the colds then leave for a chain of their own.
"""

from functools import cache
from hashlib import blake2b
from importlib.resources import files

import msgspec
from msgspec import structs

from streamgchmm.model.disease import (
    GENERIC,
    PRESETS,
    Disease,
    OtherIllness,
    Symptom,
    disease_named,
    followed_diseases,
    remember_disease,
)
from streamgchmm.model.options import Options

# The airways and the gut. A disease that describes no symptom of one is assumed seldom to cause any.
_BODY_SYSTEMS = (
    ("cough", "sore_throat", "runny_nose", "sneezing", "breathlessness", "wheeze", "loss_of_smell"),
    ("vomiting", "diarrhoea", "nausea", "stomach_pain"),
)
_RARE = Symptom(ill=0.03)


class ChainOptions(Options, frozen=True, kw_only=True):
    """A community's options as one of its chains sees them."""

    definition: Disease | None  # None for `generic`


def chains_of(options: Options) -> list[ChainOptions]:
    """In the order of the setting, with colds last. Raises SettingsError."""
    followed = followed_diseases(options.disease)
    diseases: list[Disease | None] = (
        [*map(among_others, followed), colds()] if len(followed) > 1 else [*followed] or [None]
    )
    return [ChainOptions(**structs.asdict(options), definition=disease) for disease in diseases]


def disease_of(options: Options) -> Disease | None:
    """The disease of one chain. Plain options must name no more than one."""
    (chain,) = [options] if isinstance(options, ChainOptions) else chains_of(options)
    return chain.definition


@cache
def colds() -> Disease:
    described = files(__package__).joinpath("diseases", "colds.toml").read_bytes()
    return msgspec.toml.decode(described, type=Disease)


def without_colds(disease: Disease) -> Disease:
    return structs.replace(disease, other_illness=OtherIllness(per_day=0))


def among_others(disease: Disease) -> Disease:
    """A disease as it is followed beside others.

    Alone, it expects any symptom that it does not describe now and then. Among rivals that would make it the
    explanation of every odd entry, so that a sore throat with a positive swab would be put down to norovirus.
    """
    if not disease.symptoms:
        return without_colds(disease)
    spared = [name for system in _BODY_SYSTEMS if not any(map(disease.symptom, system)) for name in system]
    return structs.replace(without_colds(disease), symptoms=disease.symptoms | dict.fromkeys(spared, _RARE))


def setting_for(diseases: list[Disease]) -> str:
    """A `disease` setting that stands for these definitions in this process, with or without their files."""
    parts = []
    for disease in diseases:
        preset = disease_named(disease.name) if disease.name in PRESETS else None
        if preset is not None and disease in (preset, among_others(preset)):
            parts.append(disease.name)
        else:
            parts.append(f"stored-{blake2b(msgspec.json.encode(disease), digest_size=6).hexdigest()}")
            remember_disease(parts[-1], disease)
    return ",".join(parts) or GENERIC
