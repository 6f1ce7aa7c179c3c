"""The two columns that name the people in a contact."""

from functools import lru_cache

from streamgchmm.tables.recognise.titles import words_of

# What tells the first person's title from the second's, as in id1 and id2, or source_uuid and target_uuid.
_ENDS = [
    *(tuple(both) for both in ("ab", "ij", "12")),
    *(("source", "target"), ("src", "dst"), ("ego", "alter"), ("sender", "receiver"), ("from", "to")),
]
_OF_ANYONE = frozenset({"person", "user", "staff", "case", "node", "name", "id", "number", "uuid", "study"})


@lru_cache(maxsize=4096)
def pair_ends(key: str) -> list[tuple[tuple[int, str], int]]:
    """Each way to take a key as one of a pair: what it shares with the other, and which of the two it is."""
    found = []
    for number, both in enumerate(_ENDS if len(key) < 40 else ()):
        for side, end in enumerate(both):
            for at in (at for at in range(len(key)) if key.startswith(end, at)):
                before, after = key[:at], key[at + len(end) :]
                if not (before or after) and end.isdigit():
                    continue
                if _OF_ANYONE.issuperset(words_of(before)) and _OF_ANYONE.issuperset(words_of(after)):
                    found.append(((number, f"{before} {after}"), side))
    return found


def paired(keys: list[str]) -> list[tuple[int, int]]:
    """The positions of each two keys that make a pair, the likeliest first."""
    sides: dict[tuple[int, str], dict[int, int]] = {}
    for position, key in enumerate(keys):
        for shared, side in pair_ends(key):
            sides.setdefault(shared, {}).setdefault(side, position)
    return [(both[0], both[1]) for _, both in sorted(sides.items()) if len(both) == 2]
