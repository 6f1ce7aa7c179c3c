"""The settings that shape one community's results. Each can be overridden per community."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from streamgchmm.model.spellings import usual_test

Link = Literal["sigmoid", "beta-exp"]
ContactRate = Literal["receiver", "sender"]
ContactModel = Literal["threshold", "duration"]
Method = Literal["bgem", "bgem-fast", "baum-welch", "gibbs", "two-step"]
Probability = Annotated[float, Meta(ge=0, le=1)]
Headcount = Annotated[int, Meta(ge=0, le=5_000_000)]
RuleDays = Annotated[int, Meta(ge=0, le=60)]
Seconds = Annotated[float, Meta(ge=0, le=30 * 86400)]


class Accuracy(Struct, frozen=True, forbid_unknown_fields=True):
    """How well one kind of test tells who is infectious."""

    sensitivity: Annotated[float, Meta(gt=0, le=1)] = 0.98
    specificity: Annotated[float, Meta(gt=0, le=1)] = 0.999

    def __post_init__(self) -> None:
        if self.sensitivity + self.specificity <= 1:
            raise ValueError("sensitivity and specificity must add up to more than 1")


_USUAL_TESTS = {"default": Accuracy(), "pcr": Accuracy(), "rapid": Accuracy(0.7, 0.997)}


class Options(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Model and day-closing settings. Each description is also the flag's help text."""

    seed: Annotated[int, Meta(ge=0, description="Seed of every random draw.")] = 0
    window: Annotated[int, Meta(ge=2, le=366, description="Days of history kept per community.")] = 28
    refit_every: Annotated[int, Meta(ge=0, description="Days between refits; 0 freezes the model.")] = 7
    model: Annotated[str | None, Meta(description="A model.jsonl file to start from.")] = None
    disease: Annotated[
        str,
        Meta(
            min_length=1,
            description="generic, winter, or a list of influenza, covid, rsv, norovirus and TOML files.",
        ),
    ] = "generic"
    unlisted: Annotated[
        Literal["auto", "well", "unknown"], Meta(description="What it means to have no diary entry.")
    ] = "auto"
    link: Annotated[Link, Meta(description="How covariates set a person's rates.")] = "sigmoid"
    contact_rate: Annotated[ContactRate, Meta(description="Whose covariates set a contact's risk.")] = (
        "receiver"
    )
    contact_model: Annotated[ContactModel, Meta(description="How minutes of contact become risk.")] = (
        "threshold"
    )
    min_minutes: Annotated[
        float, Meta(ge=0, le=1440, description="Minutes a day from which a pair counts, under threshold.")
    ] = 10.0
    reference_minutes: Annotated[
        float, Meta(gt=0, le=1440, description="Minutes that make a dose of 1, under duration.")
    ] = 60.0
    missing_contacts: Annotated[
        Literal["recent", "latent-space", "none"],
        Meta(description="How the contacts of an offline sensor are estimated."),
    ] = "recent"
    convalescence: Annotated[
        Literal["auto", "off"],
        Meta(description="Whether a milder, later stage of illness may count as mostly not infectious."),
    ] = "auto"
    timezone: Annotated[str, Meta(description="Time zone that places times on days.")] = "UTC"
    guidance: Annotated[
        str,
        Meta(
            min_length=1,
            description="The lists' rules: general, care-home-us, care-home-uk, none, or a TOML file.",
        ),
    ] = "general"
    caution: Annotated[
        Literal["low", "normal", "high"],
        Meta(description="How readily the model keeps apart people whom no rule holds."),
    ] = "normal"
    high_risk: Annotated[Probability, Meta(description="Risk from which a person counts as high risk.")] = 0.5
    tests_per_day: Annotated[
        Headcount | None,
        Meta(description="Most people to test a day; if unset, 2% and at least 3."),
    ] = None
    separate_up_to: Annotated[
        Headcount | None,
        Meta(description="Places for keeping the unconfirmed apart, to be filled."),
    ] = None
    days_after_onset: Annotated[
        RuleDays, Meta(description="Site rule: least days apart after the day that symptoms began.")
    ] = 0
    days_after_positive: Annotated[
        RuleDays, Meta(description="Site rule: least days apart after the day of a positive test.")
    ] = 0
    days_symptom_free: Annotated[
        RuleDays, Meta(description="Site rule: least days without symptoms before release.")
    ] = 0
    min_change: Annotated[
        Probability, Meta(description="Change in risk that earns a provisional record; 1 turns them off.")
    ] = 0.01
    grace: Annotated[Seconds, Meta(description="Seconds after a day ends before the clock closes it.")] = 7200
    settle: Annotated[Seconds, Meta(description="Quiet seconds before the clock closes a day.")] = 30
    backfill_settle: Annotated[
        Seconds, Meta(description="Quiet seconds before the clock closes a day older than yesterday.")
    ] = 3600
    tests: dict[str, Accuracy] = field(default_factory=dict)

    def accuracy(self, kind: str) -> Accuracy:
        """The accuracy of a kind of test, in any case. An unknown kind counts as `default`."""
        known = self._known_tests()
        return known.get(kind.lower()) or known[usual_test(kind) or "default"]

    def knows_test(self, kind: str) -> bool:
        return kind.lower() in self._known_tests() or usual_test(kind) is not None

    def _known_tests(self) -> dict[str, Accuracy]:
        return _USUAL_TESTS | {name.lower(): accuracy for name, accuracy in self.tests.items()}
