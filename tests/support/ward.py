"""A small home whose records a test writes by hand, and the plans that they give."""

from tests.support.engine import Worker, day, event

RESIDENTS = [f"p{n:02}" for n in range(30)]
STAFF = [f"s{n}" for n in range(6)]
FLU = ("fever", "cough", "aches")
SHEET = (*FLU, "sore_throat", "breathlessness", "vomiting", "diarrhoea")


def roster():
    """Two to a room; the first sixteen are on Ash."""
    places = [{"room": f"R{n // 2}", "wing": "Ash" if n < 16 else "Birch"} for n in range(len(RESIDENTS))]
    return [
        *(
            event("person", 0, who, places=where, covariates={"role": "resident"})
            for who, where in zip(RESIDENTS, places, strict=True)
        ),
        *(event("person", 0, who, lasting=True, covariates={"role": "carer"}) for who in STAFF),
    ]


def shifts(who, days, wing="Ash"):
    return [event("stay", n, who, place=wing, kind="wing") for n in days]


def ill(who, days, symptoms=FLU):
    return [event("symptoms", n, who, symptoms={name: name in symptoms for name in SHEET}) for n in days]


def swab(who, number, positive=True, kind="pcr", **fields):
    return [event("test", number, who, positive=positive, kind=kind, **fields)]


def worker(events, days, late=None, **options):
    """`late` are more events, by the day on which they arrive."""
    running = Worker(**{"disease": "influenza", "unlisted": "well", "refit_every": 0} | options)
    events = roster() + ill("p29", [0], ["cough"]) + events
    for number in range(days):
        today = [each for each in events if each["day"] == day(number)]
        running.send([*today, *(late or {}).get(number, ()), event("close", number)])
    return running


def plans_of(events, days, late=None, **options):
    """One for each day. That of day n is for the morning of day n + 1."""
    return worker(events, days, late, **options).outputs["plan"]


def on(plan, name):
    return {entry["person"]: entry for entry in plan[name]}


def apart(plan):
    return on(plan, "isolate") | on(plan, "separate")


def days_on(found, name, who):
    return [number for number, plan in enumerate(found) if who in on(plan, name)]


def ruled_days(found, who):
    """The mornings on which a rule keeps them apart."""
    return [number + 1 for number, plan in enumerate(found) if "rule" in apart(plan).get(who, {})]
