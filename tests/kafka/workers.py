"""The daemon on Kafka, in a thread or as a process."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path

from prometheus_client import generate_latest

from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup
from streamgchmm.service.daemon import serve
from streamgchmm.service.metrics import Monitor
from streamgchmm.transport.kafka.transport import KafkaTransport

ROOT = Path(__file__).resolve().parents[2]
_STOP_SECONDS = 120


class Thread:
    def __init__(self, settings, options):
        self.error = None
        self.monitor = Monitor()
        self._stopping = False
        chosen = Options(**{"window": 7, "refit_every": 3} | options)
        started = threading.Event()

        async def run():
            self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
            started.set()
            try:
                transport = KafkaTransport(settings, chosen.window)
                await serve(transport, Setup(lambda _: chosen), monitor=self.monitor, stop=self._stop)
            except Exception as error:
                self.error = error

        self._thread = threading.Thread(target=asyncio.run, args=(run(),), daemon=True)
        self._thread.start()
        started.wait()

    @property
    def ended_unasked(self):
        return not self._stopping and not self._thread.is_alive()

    @property
    def story(self):
        return "".join(traceback.format_exception(self.error)) if self.error else ""

    def metric(self, name, **labels):
        return self.monitor.registry.get_sample_value(f"streamgchmm_{name}", labels)

    def scrape(self):
        lines = generate_latest(self.monitor.registry).decode().splitlines()
        return dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))

    def failure(self):
        """The error that ends it."""
        self._stopping = True
        self._thread.join(_STOP_SECONDS)
        error, self.error = self.error, None
        assert error, "the worker did not fail"
        return error

    def stop(self):
        self.discard()
        assert not self._thread.is_alive()
        if self.error:
            raise self.error

    def discard(self):
        self._stopping = True
        with suppress(RuntimeError):  # it has ended
            self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(_STOP_SECONDS)


class Process:
    def __init__(self, log, flags, mishap, code=ROOT):
        self._log, self._stopping = log, False
        program = ["tests.kafka.mishap", *mishap] if mishap else ["streamgchmm"]
        command = [sys.executable, "-m", *program, "run", "--listen", "off", *flags]
        with log.open("wb") as output:
            self._process = subprocess.Popen(list(map(str, command)), cwd=code, stdout=output, stderr=output)

    @property
    def ended_unasked(self):
        return not self._stopping and self._process.poll() not in (None, -signal.SIGKILL)

    @property
    def story(self):
        return self._log.read_text()

    @property
    def killed(self):
        return self._process.poll() == -signal.SIGKILL

    @property
    def frozen(self):
        flags = os.WSTOPPED | os.WNOHANG | os.WNOWAIT
        return self._process.poll() is None and bool(os.waitid(os.P_PID, self._process.pid, flags))

    def status(self):
        """Wait for it to end by itself."""
        self._stopping = True
        return self._process.wait(_STOP_SECONDS)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def stop(self):
        """SIGTERM, after which it must end cleanly."""
        self._stopping = True
        if not self.killed:
            self._process.terminate()
            assert self._process.wait(_STOP_SECONDS) == 0, self.story
            assert '"level": "error"' not in self.story and "Traceback" not in self.story, self.story

    def discard(self):
        """SIGKILL."""
        self._stopping = True
        self._process.kill()
        self._process.wait()
