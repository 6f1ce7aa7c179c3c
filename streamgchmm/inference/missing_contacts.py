"""The likely contacts of people whose sensor was off, as pairs with a probability."""

from collections.abc import Sequence

import numpy as np

from streamgchmm.inference.pairs import ones_if_empty, pair_keys
from streamgchmm.inference.recent_contacts import recent_contacts
from streamgchmm.model.history import Contacts, Day, History
from streamgchmm.model.options import Options

_NEGLIGIBLE = 0.002


def estimate(days: Sequence[Day], t: int, options: Options, rng: np.random.Generator) -> Contacts:
    """The likely contacts of `days[t].offline`, other than those observed. Later days give hindsight."""
    if options.missing_contacts == "none" or not len(days[t].offline):
        return Contacts.between()
    likely, observed = recent_contacts(days, t, rng), days[t].contacts
    kept = likely.probability >= _NEGLIGIBLE
    kept &= ~np.isin(pair_keys(likely.a, likely.b), pair_keys(observed.a, observed.b))
    dose = likely.dose[kept] if options.contact_model == "duration" else ()
    return Contacts.between(likely.a[kept], likely.b[kept], dose, likely.probability[kept])


def merge(observed: Contacts, likely: Contacts) -> Contacts:
    """Both sets of pairs, which have none in common, as one day's contacts."""
    if not len(likely.a):
        return observed
    both = (observed, likely)
    a, b = np.concatenate([each.a for each in both]), np.concatenate([each.b for each in both])
    order = np.argsort(pair_keys(a, b), kind="stable")
    dose = np.concatenate([ones_if_empty(each.dose, each) for each in both])[order]
    probability = np.concatenate([ones_if_empty(each.probability, each) for each in both])[order]
    return Contacts.between(a[order], b[order], dose if (dose != 1).any() else (), probability)


def fill_in(history: History, options: Options, rng: np.random.Generator) -> History:
    """A finished history with the likely contacts added to each day, in hindsight."""
    days = [
        day._replace(contacts=merge(day.contacts, estimate(history.days, t, options, rng)))
        for t, day in enumerate(history.days)
    ]
    return history._replace(days=days)
