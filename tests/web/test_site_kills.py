"""Nothing that a site acknowledged is lost or doubled by `kill -9`, and its records are those of a replay."""

import http.client
import json
import os
import random
import subprocess
import sys
import threading
import time
from collections import Counter
from signal import SIGKILL

from tests.support.cli import cli
from tests.web.server import TOKEN, path_of
from tests.web.sites import Writes, ago, events_in, rows

KILLS, EVENTS_A_DAY = 20, 20
# Each line of input starts a site, as a fork of a process that has imported it and loaded its kernels.
_STARTER = """
import os, sys
from streamgchmm.cli.main import execute
import streamgchmm.web.site
execute(["replay", sys.argv[1], "--out", sys.argv[1] + ".out", "--threads", "1"])
for _ in sys.stdin:
    if not (child := os.fork()):
        print(os.getpid(), flush=True)
        os._exit(execute(sys.argv[2:]))
    os.waitpid(child, 0)
"""


class Forked(Writes):
    def __init__(self, starter):
        self.process, self.tls, self.token = starter, None, TOKEN
        print(file=starter.stdin, flush=True)
        self.pid, self.address = int(starter.stdout.readline()), starter.stdout.readline().split("/")[2]

    log = "see the captured standard error"


def event(number):
    """Days pass as the events come, and some come late. `by` tells each from all others."""
    draw = random.Random(number)
    day = ago(200 - number // EVENTS_A_DAY + draw.choice([0, 0, 0, 1, 3]))
    own = draw.choice(
        [
            {"type": "symptoms", "symptoms": {"fever": draw.random() < 0.3, "cough": draw.random() < 0.3}},
            {"type": "test", "positive": draw.choice([True, False, False, None])},
            {"type": "stay", "place": draw.choice(["Birch", "Cedar"])},
            {"type": "retract", "what": "symptoms"},
        ]
    )
    return own | {"day": day, "person": f"p{draw.randrange(8)}", "by": str(number)}


def finals(lines):
    return [record for record in map(json.loads, lines) if record.get("final", True)]


def test_twenty_kills_lose_and_double_nothing_and_the_records_are_those_of_a_replay(tmp_path):
    folder, draw, acknowledged = tmp_path / "site", random.Random(0), 0
    (tokens := tmp_path / "tokens").write_text(f"{TOKEN} write=yes")
    (warm_up := tmp_path / "warm-up.jsonl").write_text("\n".join(json.dumps(event(n)) for n in range(200)))
    flags = "--listen", "127.0.0.1:0", "--token-file", tokens, "--log-level", "error"
    command = [sys.executable, "-c", _STARTER, warm_up, "site", folder, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as starter:
        for _ in range(KILLS):
            site, goal = Forked(starter), acknowledged + draw.randint(5, 25)
            killer = threading.Timer(draw.uniform(0, 0.02), os.kill, (site.pid, SIGKILL))
            try:
                while True:  # the request that a kill cuts off is sent again, as a gateway would
                    answer = site.post(event(acknowledged), Idempotency_Key=str(acknowledged))
                    assert answer.status == 202, answer.text
                    acknowledged += 1
                    time.sleep(0.01)  # so that the engine commits between the writes
                    if acknowledged == goal:
                        killer.start()
            except (OSError, http.client.HTTPException):
                killer.join()
            except BaseException:
                os.kill(site.pid, SIGKILL)
                raise
        assert rows(folder, "SELECT count(*) FROM outputs WHERE name = 'summary'") > [(3,)]
        site, last = Forked(starter), ago(200 - acknowledged // EVENTS_A_DAY - 1)
        try:
            site.post(event(acknowledged), Idempotency_Key=str(acknowledged))
            site.post({"type": "close", "day": last})
            site.until(lambda: site.ask(path_of("oaks", "plan")).json.get("day") == last)
        finally:
            os.kill(site.pid, SIGKILL)

    assert Counter(each["by"] for each in events_in(folder)) == {str(n): 1 for n in range(acknowledged + 1)}
    assert rows(folder, "PRAGMA integrity_check") == [("ok",)]
    assert cli("replay", folder, "--out", tmp_path / "out").status == 0
    for name in ("risk", "plan", "summary", "model"):
        stored = rows(folder, "SELECT body FROM outputs WHERE name = ? ORDER BY number", name)
        replayed = finals((tmp_path / "out" / f"{name}.jsonl").read_bytes().splitlines())
        assert finals(body for (body,) in stored) == replayed != []
