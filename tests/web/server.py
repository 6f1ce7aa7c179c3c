"""`streamgchmm serve` as a process, and a plain HTTP client for it."""

import http.client
import json
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple
from urllib.parse import parse_qs, quote, urlsplit

TOKEN = "for-every-community-0123"
_PATIENCE = 60  # seconds; only a failing test waits that long


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def path_of(community, *rest):
    return "/api/v1/communities/" + "/".join(quote(part, safe="") for part in (community, *rest))


class Server:
    def __init__(self, *arguments, tls=None, command="serve"):
        self._log, self.tls = tempfile.TemporaryFile("a+"), tls  # noqa: SIM115
        command = [sys.executable, "-m", "streamgchmm", command, "--listen", "127.0.0.1:0", *arguments]
        self.process = subprocess.Popen(
            map(str, command), stdout=subprocess.PIPE, stderr=self._log, text=True
        )
        with self.process.stdout as printed:
            self.link = printed.readline().removeprefix("Open ").strip()
        assert self.link, self.log
        parts = urlsplit(self.link)
        self.address, self.url = parts.netloc, f"{parts.scheme}://{parts.netloc}/"
        self.token = parse_qs(parts.query).get("token", [TOKEN])[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        assert self.process.wait(_PATIENCE) == 0, self.log
        assert '"frames"' not in self.log and "Traceback" not in self.log, self.log

    @property
    def log(self):
        self._log.seek(0)
        return self._log.read()

    def connect(self):
        if self.tls:
            return http.client.HTTPSConnection(self.address, timeout=_PATIENCE, context=self.tls)
        return http.client.HTTPConnection(self.address, timeout=_PATIENCE)

    def ask(self, path, token=..., method="GET", body=None, **headers):
        """With the server's own token, unless another or None is given."""
        token = self.token if token is ... else token
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection = self.connect()
        try:
            bearer = {} if token is None else {"Authorization": f"Bearer {token}"}
            connection.request(method, path, body, bearer | headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    def ready(self):
        self.until(lambda: self.ask("/readyz", None).status == 200)
        return self

    def until(self, condition):
        deadline = time.monotonic() + _PATIENCE
        while not (found := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log
            time.sleep(0.02)
        return found

    def risks(self, community="hall"):
        """Everyone's latest, or None while there are none to give."""
        answer = self.ask(path_of(community, "people"))
        return (
            {each["person"]: each["risk"] for each in answer.json["people"]} if answer.status == 200 else None
        )
