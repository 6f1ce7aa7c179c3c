"""A journal of format version 1 opens whole. `released/make.py` says what is in it."""

import lzma
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import msgspec

from streamgchmm.service.settings import load_settings
from streamgchmm.service.site_settings import SiteSettings
from streamgchmm.transport.journal.database import Database
from streamgchmm.transport.journal.entries import Journal
from streamgchmm.web.recording.files import File, Upload
from streamgchmm.web.recording.log import log_of
from streamgchmm.web.recording.names import watched_names
from streamgchmm.web.recording.preview import Choices
from streamgchmm.web.recording.recorder import Recorder
from tests.support.engine import Worker


def test_it_keeps_its_log_names_settings_uploads_erasures_and_checkpoint(tmp_path):
    file = tmp_path / "journal.sqlite"
    file.write_bytes(lzma.decompress((Path(__file__).parent / "released/version-1.xz").read_bytes()))
    with closing(Database(file)) as database:
        journal, settings = Journal(database), SiteSettings(database, load_settings({}, environment={}))
        recorder, last = Recorder(journal, settings.options), journal.calendars()["oaks"].newest
        assert settings.options("oaks").disease == "influenza"
        assert watched_names(journal).content.badge(None, "oaks", "R2")[:2] == (
            "Harold Hughes",
            "Birch, room B9",
        )
        log = [(line.what, "by Ward sister" in line.withdrawn) for line in log_of(recorder, "oaks", "R1")]
        assert log[:3] == [("Positive", True), ("Swab taken", False), ("Fever", False)]
        assert journal.erasure.bars("oaks", "R4") and not journal.erasure.bars("oaks", "R5")

        (choices,) = msgspec.json.decode(database.kept("readings"), type=dict[str, Choices]).values()
        answers = {4: "yes", 3: "yes", 2: "no", 1: "yes"}
        sheet = "Date,ID,Hot\n" + "".join(f"{last - timedelta(n)},R{n},{hot}\n" for n, hot in answers.items())
        _, fates = Upload([File("sheet.csv", sheet.encode(), choices.options())], "oaks", recorder).plan()
        assert fates == {"new": 1, "taken back": 1, "known": 2, "forgotten": 1}

        worker = Worker(dict(database.rows("SELECT key, piece FROM checkpoint")), disease="influenza")
    worker.send([{"type": "close", "community": "oaks", "day": str(last)}], now=2e9)
    (plan,) = worker.outputs["plan"]
    assert date.fromisoformat(plan["day"]) == last
    assert [[entry["person"] for entry in plan[name]] for name in ("isolate", "awaited")] == [["R3"], ["R1"]]
