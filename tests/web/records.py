"""Published records, made by hand."""

import json
from datetime import UTC, date, datetime, timedelta

import msgspec

from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import Risk, Source, Summary
from streamgchmm.stream.wire.plan import (
    DiaryDay,
    Entry,
    Exposure,
    ForecastDay,
    Interval,
    LeftOff,
    PlaceRisk,
    Plan,
    Swab,
    Why,
)

START = date(2026, 1, 5)
YESTERDAY = datetime.now(UTC).date() - timedelta(1)
AWKWARD = [
    "</script><script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    "<a href='x'>link</a>",
    "&lt;b&gt; {{ 7*7 }} %{z}",
    "ward/3/../bed?a=1#b",
    "50%2F50 + 1",
    "..",
    "007",
    "李 é 🙂",
    "مريم",
]


def on(day):
    """A date, or a number of days after START."""
    return day if isinstance(day, date) else START + timedelta(day)


def risk(person, day, chance, source=(1, 0, 0), earlier=(), community="hall", final=True):
    tomorrow = round(0.8 * chance, 6)
    return Risk(community, person, on(day), final, chance, tomorrow, list(earlier), Source(*source), False)


def course(person, chances, onset=(0, 1, 0), first=0, **more):
    """A record a day. The day on which the risk passes a half has the source `onset`."""
    for n, chance in enumerate(chances):
        source = (0, 0, 1) if n == 0 else onset if chances[n - 1] < 0.5 <= chance else (1, 0, 0)
        yield risk(person, on(first) + timedelta(n), chance, source, chances[:n][::-1][:7], **more)


def summary(risks, reports=0, contacts=0, **more):
    """Of one community's final records of one day."""
    total = sum(record.risk for record in risks)
    new = sum(record.risk * (1 - record.source.ongoing) for record in risks)
    return Summary(
        risks[0].community, risks[0].day, len(risks), contacts, reports, total, new, 0, True, **more
    )


def entry(
    person, text="Fever since Monday.", chance=0.9, until=None, symptoms=(), tests=(), exposure=None, **more
):
    return Entry(person, chance, Why(text, list(symptoms), list(tests), exposure), until, **more)


def plan(day, community="hall", **parts):
    day = on(day)
    week = [ForecastDay(day + timedelta(n), Interval(5 + n, 5 - n / 2, 6 + 2 * n)) for n in range(1, 8)]
    usual = {name: [] for name in ("isolate", "test", "separate", "release", "places")}
    usual |= {"reproduction": Interval(1.6, 0.9, 2.5), "forecast": week, "left_off": LeftOff()}
    return Plan(community=community, day=day, for_day=day + timedelta(1), **usual | parts)


def live(final, **changed):
    """A live plan that is the same as this final one, but for what is `changed`."""
    return Live(**msgspec.structs.asdict(final) | {"as_of": datetime.now(UTC)} | changed)


def model(slopes=None, errors=None, symptoms=("fever",), **more):
    def by_rate(contact):
        rates = {"recovery": {"intercept": -1.4}, "outside": {"intercept": -6}}
        return rates | {"contact": {"intercept": -3} | (contact or {})}

    return {
        "community": "hall",
        "coefficients": by_rate(slopes),
        "standard_errors": by_rate(errors),
        "symptoms": {name: {"well": 0.02, "infectious": 0.45} for name in symptoms},
    } | more


def close(day, chances, community="hall", **more):
    """What one close publishes. Everyone over a half is on the `isolate` list."""
    risks = [risk(person, day, chance, community=community) for person, chance in chances.items()]
    isolate = [entry(person, chance=chance) for person, chance in chances.items() if chance > 0.5]
    return {
        "risk": risks,
        "plan": [plan(day, community, isolate=isolate)],
        "summary": [summary(risks, **more)],
    }


def joined(*closes):
    names = dict.fromkeys(name for each in closes for name in each)
    return {name: [record for each in closes for record in each.get(name, [])] for name in names}


def write(folder, mode="wb", **outputs):
    folder.mkdir(exist_ok=True)
    for name, records in outputs.items():
        with (folder / f"{name}.jsonl").open(mode) as file:
            file.write(msgspec.json.Encoder().encode_lines(records))
    return folder


def publish(site, outputs):
    """As the daemon does: risks are spread over the partitions by person."""
    producer = site.producer(queue_buffering_max_messages=0)
    for name, records in outputs.items():
        if not site.ends(name):
            site.create(name, partitions=None if name == "risk" else 1)
        for record in records:
            producer.produce(site.topic(name), msgspec.msgpack.encode(record), getattr(record, "person", ""))
        assert producer.flush(60) == 0


def as_published(record):
    return json.loads(msgspec.json.encode(record))


FIRST_NAMES = "Ada", "Bert", "Clara", "Dev", "Edith", "Femi", "Grace", "Hugh", "Inés", "Joan"
LAST_NAMES = "Abbott", "Brennan", "Castellanos-Whitaker", "Doyle"
HOME = {
    f"R{n + 1:02}": (f"{FIRST_NAMES[n % 10]} {LAST_NAMES[n // 10]}", wing, f"{wing[0]}{n % 20 // 2 + 1}")
    for n, wing in enumerate(["Ash"] * 20 + ["Birch"] * 20)
}


def roster(path):
    rows = [("ID", "Name", "Wing", "Room"), *((person, *about) for person, about in HOME.items())]
    path.write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")
    return path


def outbreak(community="oaks", last=YESTERDAY):
    """Two weeks of HOME, ending with influenza in Birch."""
    onsets = {"R25": 5, "R21": 10, "R22": 12, "R27": 12, "R33": 13}
    peak = {"R33": 0.61}
    first, ago = last - timedelta(13), lambda days: last - timedelta(days)

    def chance(person, n):
        ill = 0 <= n - onsets.get(person, 99) < 6
        return peak.get(person, 0.97) if ill else 0.004 + (person > "R20") * 0.008 * max(n - 8, 0)

    risks = [
        record
        for person in HOME
        for record in course(person, [chance(person, n) for n in range(14)], first=first, community=community)
    ]
    days = [[record for record in risks if record.day == first + timedelta(n)] for n in range(14)]
    feverish = [DiaryDay(ago(3), ["fever"]), DiaryDay(ago(2), ["fever", "sore_throat"])]
    why = "Positive rapid test two days ago, after fever and a sore throat; most likely caught in Birch."
    caught = Exposure(ago(5), "place", "wing", "Birch")
    isolate = [
        entry("R21", why, 0.97, ago(-3), feverish, [Swab(ago(2), "rapid", True)], caught),
        entry("R22", "Positive PCR yesterday.", 0.97, ago(-5), tests=[Swab(last, "pcr", True)]),
    ]
    places = [
        PlaceRisk("wing", "Birch", 20, 4.2, 0.99),
        PlaceRisk("room", "B1", 2, 1.9, 0.9),
        PlaceRisk("room", "B4", 2, 1.0, 0.2),
        PlaceRisk("wing", "Ash", 20, 0.1, 0.01),
        PlaceRisk("room", "A1", 2, 0.01, 0.0),
    ]
    today = plan(
        last,
        community,
        isolate=isolate,
        test=[entry("R27", "Cough since yesterday.", 0.97), entry("R28", "Shares a room with a case.", 0.04)],
        separate=[entry("R33", "Fever today, in a wing where it is spreading.", 0.61, ago(-4))],
        release=[entry("R25", "No symptoms for three days.", 0.04)],
        places=places,
    )
    return {
        "model": [model(community=community)],
        "risk": [record for day in days for record in day],
        "plan": [plan(ago(1), community, isolate=isolate[:1]), today],
        "summary": [summary(day, outbreak=0.99 * (n > 11), alarm=n > 11) for n, day in enumerate(days)],
    }
