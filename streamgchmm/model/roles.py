"""Tells staff from the people whom a site serves, by the words of their `role`."""

import re
from collections import Counter
from collections.abc import Mapping

_STAFF = re.compile(
    r"\b(staff|employee|worker|personnel|crew|agency|volunteer|contractor|nurse|rn|rgn|lpn|cna|hca|hcw|carer"
    r"|caregiver|aide|assistant|attendant|doctor|physician|medic|clinician|\w*therapist|physio|porter|cleaner"
    r"|housekeep(er|ing)|domestic|cook|chef|kitchen|catering|laundry|maintenance|manager|admin\w*|reception\w*"
    r"|coordinator|teacher|lecturer|faculty|tutor|coach|officer|guard)s?\b"
)
_SERVED = re.compile(
    r"\b(r[eé]sidente?|(in|out)?patient|client|service user|tenant|guest|pupil|student|child(ren)?|inmate"
    r"|prisoner|passenger|athlete|player|visitor)s?\b"
)


def staff_roles(roles: Mapping[str, int]) -> set[str]:
    """Which of a community's roles are those of staff. `roles` counts the people who have each.

    A role that names both, such as "student nurse" or "patient care assistant", is staff. An unfamiliar
    role is staff if another names the people served. If none does, those are taken to have the commonest
    unfamiliar role.
    """
    words = {role: " ".join(re.findall(r"[^\W_]+", role.lower())) for role in roles}
    staff = {role for role in roles if _STAFF.search(words[role])}
    served = {role for role in roles.keys() - staff if _SERVED.search(words[role])}
    if not served:
        unfamiliar = Counter[str]()
        for role in sorted(roles.keys() - staff):
            unfamiliar[words[role]] += roles[role]
        served = {role for name, _ in unfamiliar.most_common(1) for role in roles if words[role] == name}
    return roles.keys() - served
