"""The events that gateways send. These types validate them and generate the AsyncAPI document."""

from datetime import date, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from streamgchmm.stream.wire import limits

Name = Annotated[str, Meta(min_length=1, max_length=limits.NAME_LENGTH)]
Id = Name | int
Retractable = Literal["symptoms", "test", "contacts", "stay", "away", "clear", "isolate", "leave"]
Time = datetime | float
Minutes = Annotated[float, Meta(ge=0, le=limits.MINUTES)]
Number = Annotated[float, Meta(ge=-limits.COVARIATE_SIZE, le=limits.COVARIATE_SIZE)]
CovariateValue = bool | Number | Annotated[str, Meta(max_length=limits.NAME_LENGTH)] | None


class _Dated(Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    community: Id = "default"
    day: date | None = None
    by: Name | None = None  # whoever recorded it


class _Timed(_Dated, kw_only=True):
    time: Time | None = None


class Contact(_Timed, tag="contact"):
    """Two people met: the day's total with `day`, an interval that starts then with `time`."""

    a: Id
    b: Id
    minutes: Minutes | None = None


class ContactBatch(_Dated, tag="contacts"):
    """Many contacts in one record, as lists of equal length."""

    a: list[Id]
    b: list[Id]
    minutes: list[Minutes | None] | None = None
    time: list[Time] | Time | None = None


class Symptoms(_Timed, tag="symptoms"):
    """A diary entry. A symptom that is absent or null is unreported, not false."""

    person: Id
    symptoms: dict[Name, bool | None]


class Result(_Timed, tag="test"):
    """A lab or rapid test, dated by its swab. `positive` is null while the result is awaited."""

    person: Id
    positive: bool | None
    kind: Name | None = None
    disease: Name | None = None


class Person(_Timed, tag="person"):
    """Enrols a person, or updates their covariates and standing places. Null clears a value."""

    person: Id
    covariates: dict[Name, CovariateValue] | None = None
    places: dict[Name, Id | None] | None = None
    lasting: bool | None = None


class Stay(_Timed, tag="stay"):
    """The person was in a place that day. It replaces their standing place of that kind for the day."""

    person: Id
    place: Id
    kind: Name | None = None
    minutes: Minutes | None = None


class Isolate(_Timed, tag="isolate"):
    """The person is kept apart from that day through `until`, or until another `isolate` ends it."""

    person: Id
    until: date | None = None


class Away(_Timed, tag="away"):
    """In hospital or on leave from that day through `until`, or until another `away` ends it."""

    person: Id
    until: date | None = None
    where: Name | None = None


class Clear(_Timed, tag="clear"):
    """A clinician ends the person's precautions. Only new evidence lists them again."""

    person: Id
    reason: Name | None = None


class Retract(_Timed, tag="retract"):
    """Takes back what arrived earlier for that person and day. What arrives afterwards counts."""

    person: Id
    what: Retractable
    disease: Name | None = None  # with `test`: only the results for this disease


class Offline(_Timed, tag="offline"):
    """The person's sensor was off that day: their contacts are unknown, not absent."""

    person: Id


class Leave(_Timed, tag="leave"):
    """No risk records after that day, until a later-dated `person` event."""

    person: Id
    reason: Name | None = None  # `died`, or other text


class Forget(_Timed, tag="forget"):
    """Erases the person, and drops events that name them until a later-dated `person` event."""

    person: Id


class Checked(_Timed, tag="checked"):
    """Someone did the round that day, and nobody else is ill."""


class Close(_Timed, tag="close"):
    """The day is complete."""


Event = (
    Contact
    | ContactBatch
    | Symptoms
    | Result
    | Person
    | Stay
    | Isolate
    | Away
    | Clear
    | Retract
    | Offline
    | Leave
    | Forget
    | Checked
    | Close
)
