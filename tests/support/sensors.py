"""Sensor failures, for tests and benchmarks of the missing-contact estimates."""

import numpy as np

from streamgchmm.model.history import Contacts


def switch_off(day, people):
    """The day as it would have been seen with those people's sensors off."""
    offline = np.sort(np.array(people, np.int32))
    seen = ~(np.isin(day.contacts.a, offline) | np.isin(day.contacts.b, offline))
    contacts = Contacts(*(field[seen] if len(field) else field for field in day.contacts))
    return day._replace(contacts=contacts, offline=offline)
