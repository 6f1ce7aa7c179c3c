"""Made `version-2.xz`, which stands for what a release has stored and so is never made again.

It runs on the code of commit a693155 alone. In a checkout of that commit:

    PYTHONPATH=. python PATH/TO/make_2.py

The state is that of a home under `influenza` in an outbreak. It has places, people on every list, an
alarm, an isolation order, two open days and a refit that is still to take effect.
"""

import json
import lzma
import shutil
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import msgspec

from deploy.kafka.launcher import Broker
from streamgchmm.model.options import Options
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.stream.engine import Engine
from streamgchmm.study.simulate_home import home_events
from streamgchmm.transport.files.state import StateFolder
from tests.kafka.site import Site
from tests.support.cli import cli

WINDOW, CLOSED, DAYS = 14, 35, 42
FLAGS = ("--window", WINDOW, "--disease", "influenza")


def season():
    """The events before the state is stored, and those after."""
    home = Home(HomeScenario(days=DAYS, tested_if_ill=0.3), "oaks", seed=5)
    events = json.loads(msgspec.json.encode([event for today in home for event in home_events(home, today)]))
    events = [event for event in events if event["type"] != "close"]
    first = date.fromisoformat(events[0]["day"])

    def dated(kind, number, /, **fields):
        return {"type": kind, "community": "oaks", "day": (first + timedelta(number)).isoformat(), **fields}

    ordered, positive = (event["person"] for event in events[:2])
    events += [dated("isolate", CLOSED - 2, person=ordered, until=dated("", CLOSED + 4)["day"])]
    events += [dated("test", CLOSED, person=positive, positive=True, kind="rapid")]
    events.sort(key=lambda event: event["day"])
    cut = dated("", CLOSED + 1)["day"]
    return [e for e in events if e["day"] <= cut], [e for e in events if e["day"] > cut]


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def replay(folder, name, events, *flags):
    (folder / "events.jsonl").write_text(lines(events))
    ran = cli("replay", folder / "events.jsonl", "--out", folder / name, *FLAGS, *flags)
    assert ran.status == 0, ran.err
    return {path.stem: path.read_text() for path in (folder / name).glob("*.jsonl")}


def check_all_is_in_force(*shards):
    options = Options(window=WINDOW, disease="influenza")
    engine = Engine(lambda _: (options, None), lambda _: True, "json", durable=True)
    for pieces in shards:
        engine.restore(dict(pieces), time.time())
    oaks = engine.communities["oaks"]
    assert engine.idle and oaks.refit and oaks.report.summary.alarm and all(oaks.report.listed.values())
    assert len(engine.router.intakes["oaks"].open) == 2


def on_kafka(folder, events):
    with Broker() as broker, Site(broker.address, folder) as site:
        site.prefix = "version-2"
        site.send(events)
        worker = site.thread({"window": WINDOW, "refit_every": 7, "disease": "influenza"})
        site.await_days(CLOSED)
        site.await_consumed()
        worker.stop()
        state = [(number, key, value) for (number, key), value in site.state().items()]
        chunks = [(number, key[6:-2].decode(), value) for number, key, value in state if key != b"position"]
        check_all_is_in_force(*({key: value for n, key, value in chunks if n == shard} for shard in range(2)))
        ends = {name: [site.ends(name)[number] for number in range(2)] for name in ("events", "reroute")}
        return {"prefix": site.prefix, "state": state, "ends": ends}


def main(folder):
    earlier, later = season()
    before = replay(folder, "before", earlier, "--state", folder / "state")
    state = StateFolder(folder / "state")
    pieces = {key: piece for key, piece in state.load().items() if not key.startswith("\0")}
    state.close()
    check_all_is_in_force(pieces)

    model = before["model"].splitlines()[-1]
    (folder / "model.jsonl").write_text(model + "\n")
    outputs = {}
    for name, every in (("refits", 7), ("frozen", 0)):
        copy = shutil.copytree(folder / "state", folder / f"state-{name}")
        outputs[name] = replay(folder, name, later, "--state", copy, "--close", "--refit-every", every)
    outputs["from_model"] = replay(
        folder, "anew", later, "--model", folder / "model.jsonl", "--refit-every", 0
    )

    fixture = {
        "window": WINDOW,
        "pieces": pieces,
        "files": {path.name: path.read_bytes() for path in (folder / "state").iterdir()},
        "kafka": on_kafka(folder, earlier),
        "model": model,
        "earlier": lines(earlier),
        "before": before,
        "later": lines(later),
        "outputs": outputs,
    }
    packed = lzma.compress(msgspec.msgpack.encode(fixture), preset=9 | lzma.PRESET_EXTREME)
    Path(__file__).with_name("version-2.xz").write_bytes(packed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
