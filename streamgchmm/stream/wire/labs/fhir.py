"""FHIR, in JSON: the Observations in a resource or a Bundle.

Only the fields that are declared here are read.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime

import msgspec

from streamgchmm.stream.wire.labs.codes import RESULTS
from streamgchmm.stream.wire.labs.observations import Concept, Found, Observation, Status, Unread, events

_STATUSES: dict[str, Status] = {
    "registered": "awaited",
    "amended": "corrected",
    "corrected": "corrected",
    "entered-in-error": "withdrawn",
    "cancelled": "withdrawn",
}
# What a lab sends along with its results.
_COMPANIONS = re.compile(
    "Patient|Specimen|DiagnosticReport|ServiceRequest|Encounter|Organization|Practitioner|PractitionerRole|"
    "Location|Device|MessageHeader|Composition|Provenance|OperationOutcome"
)


class _Element(msgspec.Struct, rename="camel"):
    pass


class _Coding(_Element):
    code: str = ""
    display: str = ""


class _Concept(_Element):
    coding: list[_Coding] = []
    text: str = ""


class _Identifier(_Element):
    value: str = ""
    system: str = ""
    type: _Concept = msgspec.field(default_factory=_Concept)


class _Reference(_Element):
    reference: str = ""
    identifier: _Identifier | None = None


class _Period(_Element):
    start: str = ""


class _Component(_Element):
    code: _Concept = msgspec.field(default_factory=_Concept)
    value_codeable_concept: _Concept | None = None
    value_string: str = ""
    value_boolean: bool | None = None
    value_quantity: dict[str, object] | None = None
    interpretation: list[_Concept] | _Concept = []


class _Observation(_Component):
    status: str = ""
    subject: _Reference = msgspec.field(default_factory=_Reference)
    specimen: _Reference = msgspec.field(default_factory=_Reference)
    effective_date_time: str = ""
    effective_instant: str = ""
    effective_period: _Period = msgspec.field(default_factory=_Period)
    component: list[_Component] = []
    has_member: list[_Reference] = []


class _Collection(_Element):
    collected_date_time: str = ""
    collected_period: _Period = msgspec.field(default_factory=_Period)


class _Specimen(_Element):
    collection: _Collection = msgspec.field(default_factory=_Collection)


class _Patient(_Element):
    id: str = ""
    identifier: list[_Identifier] = []


class _Entry(_Element):
    full_url: str = ""
    resource: dict[str, object] = {}


class _Resource(_Element):
    resource_type: str
    id: str = ""
    entry: list[_Entry] = []
    contained: list[dict[str, object]] = []


Resources = dict[str, dict[str, object]]  # by each name that a reference may use


def fhir_events(resource: dict[str, object], community: str) -> list[Found]:
    try:
        inside = list(_resources(resource, ""))
        linked = {name: plain for names, _, plain in inside for name in names}
        observations = [
            one for _, kind, plain in inside if kind == "Observation" for one in _observations(plain, linked)
        ]
    except msgspec.ValidationError as error:
        path = "".join(re.findall(r" at `\$[\w.\[\]]*`", str(error))[:1])
        return [Unread(f"it is not valid FHIR{path}; have the lab check its feed")]
    kinds = dict.fromkeys(kind for _, kind, _ in inside)
    has_results = "Observation" in kinds
    refused = [
        k
        for k in kinds
        if k not in ("Observation", "Bundle") and not (has_results and _COMPANIONS.fullmatch(k))
    ]
    names = (kind if re.fullmatch(r"[A-Z][A-Za-z]{0,40}", kind) else "unknown" for kind in refused)
    unread = [
        Unread(f"a FHIR {name} resource is not read; send lab results as Observations") for name in names
    ]
    return [*(events(observations, community) if has_results else ()), *unread]


def _resources(plain: dict[str, object], url: str) -> Iterator[tuple[list[str], str, dict[str, object]]]:
    """A resource and those inside it, each with its names and its type."""
    resource = msgspec.convert(plain, _Resource)
    yield list(filter(None, (url, f"{resource.resource_type}/{resource.id}"))), resource.resource_type, plain
    for entry in resource.entry if resource.resource_type == "Bundle" else ():
        yield from _resources(entry.resource, entry.full_url) if entry.resource else ()
    for contained in resource.contained:
        yield from _resources(contained, f"#{contained.get('id')}")


def _observations(plain: dict[str, object], linked: Resources) -> Iterator[Observation]:
    own = msgspec.convert(plain, _Observation)
    # A name such as #patient means one thing inside each resource.
    linked = linked | {f"#{one.get('id')}": one for one in msgspec.convert(plain, _Resource).contained}
    collection = msgspec.convert(linked.get(own.specimen.reference, {}), _Specimen).collection
    swabbed = _time(collection.collected_date_time or collection.collected_period.start) or _time(
        own.effective_date_time or own.effective_instant or own.effective_period.start
    )
    person, status = _patient(own.subject, linked), _STATUSES.get(own.status, "final")
    for part in (own, *own.component):
        value = _value(part)
        is_empty = value == Concept()
        if is_empty and (part.value_quantity or (part is own and (own.component or own.has_member))):
            continue  # a measurement, or a panel whose parts have the results
        is_awaited = is_empty and own.status == "preliminary"
        yield Observation(person, swabbed, _concept(part.code), value, "awaited" if is_awaited else status)


def _patient(subject: _Reference, linked: Resources) -> str:
    """The id in a reference such as Patient/R21. Failing that, the site's own number for the patient."""
    if found := re.search(r"(?:^|/)Patient/([^/?]+)", subject.reference):
        return found[1]
    patient = msgspec.convert(linked.get(subject.reference, {}), _Patient)
    ids = [one for one in (subject.identifier, *patient.identifier) if one and one.value]
    usable = [one for one in ids if "SS" not in _concept(one.type).codes and "ssn" not in one.system]
    best = min(usable, key=lambda one: "MR" not in _concept(one.type).codes, default=None)
    return best.value if best else patient.id


def _value(part: _Component) -> Concept:
    codes, text = _concept(part.value_codeable_concept or _Concept(text=part.value_string))
    if part.value_boolean is not None:
        text = "positive" if part.value_boolean else "negative"
    flags = part.interpretation if isinstance(part.interpretation, list) else [part.interpretation]
    return Concept(
        codes + tuple(code for flag in flags for code in _concept(flag).codes if code in RESULTS), text
    )


def _concept(concept: _Concept) -> Concept:
    texts = (concept.text, *(coding.display for coding in concept.coding))
    return Concept(tuple(coding.code for coding in concept.coding), " ".join(filter(None, texts)))


def _time(text: str) -> date | datetime | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment if moment.tzinfo else moment.date()
    return None
