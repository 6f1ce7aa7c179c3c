"""One community's rules: its guidance, read in the light of the diseases that it follows."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from streamgchmm.chart.facts import Test
from streamgchmm.guidance.files import NONE, Definition, Guidance, Period, guidance_named
from streamgchmm.model.disease import followed_diseases
from streamgchmm.model.disease_names import is_stomach_disease, speaks_of, usual_disease
from streamgchmm.model.options import Options
from streamgchmm.model.spellings import usual_symptom, usual_test

# What an illness is called for as long as no test has explained it.
STOMACH_ILLNESS, RESPIRATORY_ILLNESS = "stomach illness", "respiratory illness"
STOMACH_SYMPTOMS = frozenset({"vomiting", "diarrhoea"})

Table = TypeVar("Table")


class Rules:
    def __init__(self, options: Options, guidance: Guidance | None = None) -> None:
        self.options = options
        self.guidance = guidance or guidance_named(options.guidance)
        self.name = None if self.guidance.name == NONE else self.guidance.name
        self.followed = followed_diseases(options.disease)
        # The symptoms of which one alone makes someone suspected.
        self.alarming = frozenset(map(usual_symptom, self.guidance.suspected.any_of))
        self._holding = frozenset(map(usual_symptom, self.guidance.symptoms.days_without))
        minimums = options.days_after_onset, options.days_after_positive, options.days_symptom_free
        self.has_site_minimums = any(minimums)
        self._periods = {usual_disease(name): period for name, period in self.guidance.confirmed.items()}
        self._definitions = {usual_disease(name): table for name, table in self.guidance.outbreak.items()}

    @property
    def days_needed(self) -> int:
        """How far back facts can bear on someone who is not listed, or on an outbreak that is not yet met."""
        return max(
            (each.within_days + each.ends_after_days for each in self._definitions.values()), default=0
        )

    def disease_of(self, test: Test) -> str:
        """The disease that a test is for, or "" if that cannot be told."""
        if not test.disease:
            return self.followed[0].name if len(self.followed) == 1 else ""
        return next((each.name for each in self.followed if speaks_of(test.disease, each)), test.disease)

    def is_suspect(self, symptoms: Sequence[str]) -> bool:
        """Whether one day's symptoms, by their usual names, meet the definition of a suspected case."""
        at_once = self.guidance.suspected.symptoms_at_once
        return not self.alarming.isdisjoint(symptoms) or (at_once is not None and len(symptoms) >= at_once)

    def may_hold(self, symptoms: Sequence[str]) -> bool:
        """Whether one day's symptoms, by their usual names, can by themselves keep someone apart."""
        return self.is_suspect(symptoms) or not self._holding.isdisjoint([*symptoms, "any"])

    def rules_out(self, test: Test, illness: str) -> bool:
        """Whether a result ends the suspicion. One for a disease that nobody is looking for does not."""
        ended_by = self.guidance.suspected.ended_by
        if test.positive is not False or ended_by == "time alone":
            return False
        if ended_by == "negative pcr" and usual_test(test.kind) == "rapid":
            return False
        if illness == STOMACH_ILLNESS and is_stomach_disease(test.disease):
            return True
        return not self.followed or any(speaks_of(test.disease, each) for each in self.followed)

    def periods(self, disease: str, staff: bool) -> list[Period]:
        """Those of a confirmed case. A result that may be for any of the followed diseases gets them all."""
        names = [disease] if disease or not self.followed else [each.name for each in self.followed]
        return [(_table_for(name, self._periods) or self._periods["other"]).of(staff) for name in names]

    def definition(self, disease: str) -> Definition | None:
        """That of an outbreak of a disease, or of an illness that no test has explained."""
        if disease in (STOMACH_ILLNESS, RESPIRATORY_ILLNESS):
            return self._definitions.get(disease)
        return _table_for(disease, self._definitions) or self._definitions.get("other")


def _table_for(disease: str, tables: Mapping[str, Table]) -> Table | None:
    usual = usual_disease(disease)
    return tables.get(usual) or (tables.get("stomach") if is_stomach_disease(usual) else None)
