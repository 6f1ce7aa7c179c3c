"""Holds a community's covariates, categories and kinds of place to their limits."""

import zlib
from collections.abc import Collection, Mapping

from msgspec import Struct, field

from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import Refusal

# These are always admitted, so that no flood of other kinds can shut them out.
_USUAL_KINDS = frozenset({"", "room", "wing", "ward", "unit", "floor", "class", "household", "place"})


class Vocabulary(Struct):
    covariates: set[str] = field(default_factory=set)
    categories: set[int] = field(default_factory=set)  # checksums, since a value may identify someone
    kinds_of_place: dict[str, int] = field(default_factory=dict)  # the last day on which each was named

    def admit_place_kinds(self, kinds: Collection[str], day: int, floor: int) -> set[str]:
        """Returns those for which there is no room. Kinds last named before `floor` no longer count."""
        if all(kind in _USUAL_KINDS or self.kinds_of_place.get(kind, 0) >= day for kind in kinds):
            return set()
        current = {kind: last for kind, last in self.kinds_of_place.items() if last >= floor}
        unusual = set(kinds) - _USUAL_KINDS
        new = unusual - current.keys()
        that_day = unusual.union(kind for kind, last in current.items() if last == day)
        fits = len(that_day) <= limits.PLACE_KINDS_A_DAY and len(current) + len(new) <= limits.PLACE_KINDS
        self.kinds_of_place = current | {
            kind: max(day, current.get(kind, day)) for kind in unusual if fits or kind not in new
        }
        return set() if fits else new

    def admit_covariates(self, values: Mapping[str, object]) -> bool:
        """Returns whether anything was new."""
        names = values.keys() - self.covariates
        texts = (f"{name}={value}" for name, value in values.items() if isinstance(value, str))
        categories = {zlib.crc32(text.encode()) for text in texts} - self.categories
        if len(self.covariates) + len(names) > limits.COVARIATES:
            raise Refusal("limit", f"over {limits.COVARIATES} names in `covariates`; use fewer")
        if len(self.categories) + len(categories) > limits.CATEGORY_VALUES:
            raise Refusal(
                "limit", f"over {limits.CATEGORY_VALUES} text values in `covariates`; leave out free text"
            )
        self.covariates |= names
        self.categories |= categories
        return bool(names or categories)
