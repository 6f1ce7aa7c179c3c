"""`streamgchmm site` as a process, and what its page and gateways send."""

import base64
import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

from tests.web.server import Server, path_of

TODAY = datetime.now(UTC).date()
ROSTER = """\
ID,Name,Role,Wing,Room
R1,Ada Abbott,Resident,Birch,B1
R2,Harold Hughes,Resident,Birch,B2
R3,Siobhán O'Brien,Resident,Birch,B3
R4,<b>Dev</b> Patel,Resident,Cedar,C1
R5,Edith Clarke,Resident,Cedar,C2
S1,Nina Okoro,Nurse,,
"""


def ago(days):
    return str(TODAY - timedelta(days))


def rows(folder, query, *values):
    """Straight from the journal's file, with none of our own code."""
    with closing(sqlite3.connect(folder / "journal.sqlite", timeout=30)) as connection:
        return connection.execute(query, values).fetchall()


def events_in(folder, community="oaks"):
    query = "SELECT body FROM events WHERE community = ? AND type != 'close' ORDER BY number"
    return [json.loads(body) for (body,) in rows(folder, query, community)]


def upload_of(files, community="oaks", **more):
    sent = [
        {"name": name, "content": base64.b64encode(text.encode()).decode()} for name, text in files.items()
    ]
    return {"community": community, "files": sent, **more}


class Writes(Server):
    """A server that can be written to."""

    def send(self, path, content, token=..., **headers):
        usual = {"Content_Type": "application/json", "Accept": "application/json"}
        return self.ask(path, token, "POST", json.dumps(content), **usual | headers)

    def post(self, events, community="oaks", token=..., **headers):
        return self.send(path_of(community, "events"), events, token, **headers)

    def record(self, what, person="", token=..., community="oaks", **fields):
        return self.send(
            "/record", [*{"what": what, "community": community, "person": person, **fields}.items()], token
        )

    def undo(self, saved):
        return self.send("/undo", [("community", saved.json["community"]), ("events", saved.json["undo"])])

    def upload(self, files, community="oaks", **more):
        answer = self.send("/upload", upload_of(files, community, confirm=True, **more))
        assert answer.status == 200, answer.text
        return answer

    def live(self, community="oaks"):
        """The live plan, once it is newer than all that has been sent."""
        now = datetime.now(UTC)

        def newer():
            answer = self.ask(path_of(community, "live"))
            return answer.status == 200 and datetime.fromisoformat(answer.json["as_of"]) > now and answer.json

        self.post({"type": "checked"}, community)
        return self.until(newer)

    def lists_of(self, person, community="oaks"):
        live = self.live(community)
        lists = ("isolate", "test", "awaited", "separate", "absent")
        return {name for name in lists if any(entry["person"] == person for entry in live[name])}

    def page_of(self, person, community="oaks", token=...):
        return self.ask("/?" + urlencode({"community": community, "person": person}), token).text


class Site(Writes):
    def __init__(self, folder, *flags):
        self.folder = folder
        super().__init__(folder, *flags, command="site")
