"""`make bench`: every speed figure beside its baseline, as a Markdown table."""

import argparse
import logging
import os
import platform
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # so that "one thread" means one

from benchmarks.speed import closes, homes, kernels, latency, live_cost, replays, scale, traffic, winter
from benchmarks.speed.figures import HEADER
from deploy.kafka.launcher import Broker

IN_PROCESS = {
    "sweep": kernels.sweep,
    "no-contacts": kernels.no_contacts,
    "communities": replays.small_communities,
    "place": replays.large_place,
    "refit": closes.refit_and_threads,
    "size": closes.by_size,
    "age": closes.by_age,
    "live-cost": live_cost.backlog,
    "batches": traffic.batches,
    "winter": winter.costs,
}
ON_A_BROKER = {
    "singles": traffic.singles,
    "publishing": traffic.publishing,
    "live-home": latency.one_home,
    "live-large": latency.large,
    "live-homes": latency.many_homes,
    "start-up": scale.start_up,
    "two-cores": homes.two_cores,
    "homes": homes.by_number,
    "large": partial(scale.one_community, people=100_000, days=31),
    "million": partial(scale.one_community, people=1_000_000),
}


def main() -> None:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # it reports every retry
    known = [*IN_PROCESS, *ON_A_BROKER]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(known)}; all if none is given")
    parser.add_argument("--days", type=int, default=31, help="that the million run for")
    arguments = parser.parse_args()
    names = arguments.names or known
    if unknown := set(names).difference(known):
        parser.error(f"there is no benchmark called {unknown.pop()}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n\n{HEADER}")
    for name in names:
        if name in IN_PROCESS:
            figures = list(IN_PROCESS[name]())
        else:
            with Broker() as broker:
                sized = {"days": arguments.days} if name == "million" else {}
                figures = list(ON_A_BROKER[name](broker.address, **sized))
        print(*(figure.row() for figure in figures), sep="\n", flush=True)


if __name__ == "__main__":
    main()
