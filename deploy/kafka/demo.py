"""`make demo-kafka`: a simulated outbreak through a real broker, by the commands that a site would run."""

import json
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

from deploy.kafka.launcher import Broker, LaunchError

_PEOPLE, _DAYS = 200, 45


def _start(
    stack: ExitStack, folder: str, *arguments: str, output: int | None = None
) -> "subprocess.Popen[bytes]":
    print("\n$ streamgchmm", shlex.join(arguments), flush=True)
    command = [sys.executable, "-m", "streamgchmm", *arguments]
    process = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=output))
    stack.callback(process.terminate)
    return process


def _finish(process: "subprocess.Popen[bytes]") -> None:
    if process.wait():
        sys.exit(process.returncode)


def _watch(tail: "subprocess.Popen[bytes]", results: Path) -> None:
    """Keep the final records, and show each day when its last one has come."""
    assert tail.stdout
    days: dict[str, list[tuple[float, str]]] = {}
    waiting = _DAYS
    print("\nday         expected infectious                   highest risks")
    with results.open("wb") as file:
        for line in tail.stdout:
            record = json.loads(line)
            if not record["final"]:
                continue
            file.write(line)
            risks = days.setdefault(record["day"], [])
            risks.append((record["risk"], record["person"]))
            if len(risks) == _PEOPLE:
                expected = sum(risk for risk, _ in risks)
                highest = "  ".join(f"{person:>4} {risk:.2f}" for risk, person in sorted(risks)[:-4:-1])
                print(
                    f"{record['day']}  {expected:5.1f} {'#' * min(30, round(expected)):30}  {highest}",
                    flush=True,
                )
                if not (waiting := waiting - 1):
                    return
    sys.exit("the daemon stopped before the last day")


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka. The first time, its jars are fetched and the daemon is compiled.", flush=True)
    with Broker() as broker, tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        at = ("--brokers", broker.address)
        _finish(_start(stack, folder, "simulate", "--out", "sim", f"--people={_PEOPLE}", f"--days={_DAYS}"))
        daemon = _start(stack, folder, "run", *at, "--listen", "off", "--log-level", "warning")
        _finish(_start(stack, folder, "send", "sim/events.jsonl", *at, "--close"))
        tail = _start(stack, folder, "tail", *at, "--from-start", output=subprocess.PIPE)
        threading.Thread(target=lambda: daemon.wait() and tail.terminate(), daemon=True).start()
        Path(folder, "results").mkdir()
        _watch(tail, Path(folder, "results", "risk.jsonl"))
        _finish(_start(stack, folder, "evaluate", "results", "--truth", "sim/truth.csv"))


if __name__ == "__main__":
    try:
        main()
    except LaunchError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
