"""Kills workers at random moments, then compares all that was committed with `replay`.

python -m tests.kafka.soak [--kills 100] [--seed 0]
"""

import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import typer

from deploy.kafka.launcher import Broker
from tests.kafka.mishap import POINTS
from tests.kafka.seasons import by_day, closed, joined, one_per_shard
from tests.kafka.site import Site

_DAYS_PER_KILL = 4


def kill_repeatedly(site, kills, seed, aimed=0.0):
    """Returns how many kills came where. The share `aimed` of them strike a delicate point."""
    rng, tally = random.Random(seed), Counter()
    events = closed(one_per_shard(site.partitions, days=_DAYS_PER_KILL * kills + 1, people=60))
    days = by_day(events)
    for kill in range(kills):
        point = rng.choice(POINTS) if rng.random() < aimed else None
        worker = site.process(mishap=("SIGKILL", point, 1) if point else ())
        # Unkeyed, so that forwards are in flight too.
        site.send(joined(days[_DAYS_PER_KILL * kill : _DAYS_PER_KILL * (kill + 1)]), keyed=False)
        if point:
            site.until(lambda worker=worker: worker.killed)
        else:
            site.until(lambda worker=worker: "shards assigned" in worker.story)
            time.sleep(rng.uniform(0, 1.5))
        worker.discard()
        assert '"level": "critical"' not in worker.story, worker.story
        tally[point or "at random"] += 1
        tally["leaving a transaction open"] += site.has_open_transaction("state")
    site.send(days[-1], keyed=False)
    site.process()
    site.assert_replay(events)
    return tally


def main(kills: int = 100, seed: int = 0):
    with (
        Broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        Site(broker.address, Path(folder)) as site,
    ):
        tally = kill_repeatedly(site, kills, seed, aimed=0.3)
        finals = sum(risk["final"] for risk in site.read("risk"))
    print(f"{kills} kills: " + ", ".join(f"{count} {where}" for where, count in sorted(tally.items())))
    print(f"{finals:,} final risk records, the summaries and the models are those of replay, each once.")


if __name__ == "__main__":
    typer.run(main)
