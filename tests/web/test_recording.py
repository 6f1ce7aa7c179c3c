"""What forms, undos and uploads put in the journal, judged by the charts that the engine makes of it."""

import json
import random
import time

import pytest
from starlette.datastructures import QueryParams

from streamgchmm.errors import InputError
from streamgchmm.service.settings import load_settings
from streamgchmm.service.site_settings import SiteSettings
from streamgchmm.stream.wire.events import Forget
from streamgchmm.transport.journal.clock import begin_planned_days
from streamgchmm.transport.journal.database import Database
from streamgchmm.transport.journal.entries import Entry, Journal, Line
from streamgchmm.transport.journal.reading import deliveries
from streamgchmm.transport.journal.undoing import can_undo, undoing
from streamgchmm.web.recording import files
from streamgchmm.web.recording.files import File, Upload
from streamgchmm.web.recording.forms import FORMS, Answers, Unusable
from streamgchmm.web.recording.log import log_of
from streamgchmm.web.recording.names import watched_names
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.recording.uploads import Uploads
from tests.support.engine import Worker
from tests.web.sites import ROSTER, TODAY, ago


class Home:
    """A site's recording, with no server."""

    def __init__(self, **first_files):
        self.journal = Journal(Database(None))
        settings = SiteSettings(self.journal.database, load_settings({}, environment={}))
        self.recorder = Recorder(self.journal, settings.options)
        self.uploads, self.names = Uploads(self.recorder, settings), watched_names(self.journal)
        self.upload(**{"roster": ROSTER} | first_files)

    def upload(self, **texts):
        """Returns the events that it added."""
        before = len(self.events())
        self.uploads.load([File(f"{name}.csv", text.encode()) for name, text in texts.items()])
        return self.events()[before:]

    def record(self, what, person="", **fields):
        answers = Answers(
            QueryParams({"community": "default", "person": person, **fields}), self.recorder, "Jo"
        )
        return self.journal.add(FORMS[what].entry(answers))

    def undo(self, entry):
        wrong = self.journal.stored("entry = ? AND type != 'retract'", entry)
        assert all(can_undo(each, self.journal) for each in wrong)
        self.journal.add(undoing(self.journal, wrong, "Sam"))

    def events(self):
        batches = (delivery.batches[0] for delivery in deliveries(self.journal.database))
        return [json.loads(record.value) for batch in batches for record in batch.records]

    def worker(self):
        worker = Worker().send(self.events(), now=2e9).end()
        assert worker.reasons == []
        return worker

    def facts(self):
        """What stands in the engine's charts, by day and person."""
        found = {}
        for day, page in self.worker().engine.communities["default"].planner.charts.pages.items():
            for person, symptoms in page.symptoms.items():
                found[day, person, "symptoms"] = set(symptoms)
            for person, notes in page.notes.items():
                found[day, person, "tests"] = {test[:3] for test in notes.tests} or None
                found |= {(day, person, n): getattr(notes, n) for n in ("order", "away", "cleared", "left")}
        return {key: value for key, value in found.items() if value is not None}

    def symptoms(self, person):
        return [
            value
            for (_, who, what), value in sorted(self.facts().items())
            if (who, what) == (person, "symptoms")
        ]

    def where(self, person):
        return self.names.content.badge(None, "default", person).where

    def log(self, person):
        return [(line.what, bool(line.withdrawn)) for line in log_of(self.recorder, "default", person)]


def sheet(*rows):
    return "Date,ID,Fever,Cough\n" + "".join(f"{ago(days)},{rest}\n" for days, rest in rows)


SHEET = [(4, "R1,yes,no"), (3, "R1,yes,no"), (3, "R2,no,yes"), (2, "R2,no,yes"), (1, "R3,no,yes")]


@pytest.mark.parametrize("seed", range(6))
def test_after_any_undos_the_charts_are_as_if_those_entries_had_never_been_made(seed):
    draw = random.Random(seed)
    choices = {
        "symptoms": lambda: {"symptom": draw.choice(["fever", "cough", "vomiting"])},
        "swab": lambda: {"kind": draw.choice(["pcr", "rapid"])},
        "result": lambda: {
            "result": draw.choice(["positive", "negative"]),
            "disease": draw.choice(["", "covid", "Flu A", "influenza"]),
        },
        "isolate": lambda: {"until": ago(-draw.randrange(5))},
        "clear": lambda: {"reason": f"reason {draw.random()}"},
        "away": lambda: {"where": draw.choice(["hospital", "on leave"])},
        "back": dict,
    }
    home, careful, made = Home(sheet=sheet(*SHEET)), Home(sheet=sheet(*SHEET)), {}
    for _ in range(60):
        if made and draw.random() < 0.35:
            home.undo(entry := draw.choice(sorted(made)))
            del made[entry]
        else:
            what = draw.choice(sorted(choices))
            fields = {"what": what, "person": draw.choice(["R1", "R2"]), "day": ago(draw.choice([0, 3]))}
            fields |= choices[what]()
            made[home.record(**fields)] = fields
    for fields in made.values():
        careful.record(**fields)
    assert home.facts() == careful.facts()


def test_a_move_a_death_and_an_admission_can_each_be_undone():
    home = Home()
    move = home.record("move", "R1", room="c 2", wing="cedar wing")
    assert home.where("R1") == "Cedar, room C2"
    home.undo(move)
    home.undo(home.record("leave", "R2", reason="died"))
    home.undo(home.record("admit", id="R8", name="Wrong Name", room="B8"))
    home.record("admit", id="R8", name="Right Name", room="B7", role="Resident")
    assert (home.where("R1"), home.names.content.badge(None, "default", "R8")) == (
        "Birch, room B1",
        ("Right Name", "room B7", "Resident"),
    )
    assert home.facts() == {} and "Name" not in str(home.events())
    assert home.log("R1") == [("Moved to Cedar, room C2", True), ("On the roster: Birch, room B1", False)]


def test_a_roster_is_enrolled_from_the_first_day_of_its_files_and_its_names_enter_no_event():
    home = Home(sheet=sheet(*SHEET))
    assert [summary["people"] for summary in home.worker().outputs["summary"]] == [6] * 4
    assert "Abbott" not in str(home.events())
    assert home.names.content.badge(None, "default", "R3") == (
        "Siobhán O'Brien",
        "Birch, room B3",
        "Resident",
    )


def test_the_same_export_again_adds_nothing_and_a_longer_one_only_its_new_rows():
    home = Home(sheet=sheet(*SHEET))
    assert home.upload(roster=ROSTER, sheet=sheet(*SHEET)) == []
    assert [event["person"] for event in home.upload(renamed=sheet(*SHEET, (0, "R4,yes,no")))] == ["R4"]


def test_a_corrected_export_takes_back_its_own_rows_and_never_what_was_entered_by_hand():
    home = Home(sheet=sheet(*SHEET))
    home.record("symptoms", "R1", symptom="vomiting", day=ago(3))
    corrected = [SHEET[0], (3, "R1,no,yes"), *SHEET[2:]]
    home.upload(sheet=sheet(*corrected))
    assert home.symptoms("R1") == [{"fever"}, {"cough", "vomiting"}]
    assert home.log("R1")[:3] == [("Cough", False), ("Vomiting", False), ("Fever", True)]
    home.upload(sheet=sheet(*SHEET))  # the correction was itself wrong
    assert home.symptoms("R1") == [{"fever"}, {"fever", "vomiting"}]


def test_a_row_that_was_undone_by_hand_does_not_come_back_with_the_next_export():
    home = Home(sheet=sheet(*SHEET))
    wrong = home.journal.stored("person = 'R3' AND type = 'symptoms'")
    home.journal.add(undoing(home.journal, wrong, "Sam"))
    home.upload(sheet=sheet(*SHEET, (0, "R4,yes,no")))
    assert home.symptoms("R3") == []


def test_a_later_roster_moves_whom_it_changes_and_undoes_no_move_or_death_entered_by_hand():
    home = Home(sheet=sheet(*SHEET))
    home.record("move", "R1", room="B9", day=ago(1))
    home.record("leave", "R2", reason="died", day=ago(1))
    later = (
        ROSTER.replace("Birch,B2", "Birch,B7")
        .replace("Cedar,C2", "Birch,B5")
        .replace("Ada Abbott,Resident", "Ada Abbot,Patient")
    )
    added = home.upload(roster=later + "R6,Frank Ng,Resident,Cedar,C2\n")
    assert sorted((event["person"], event["day"]) for event in added) == [
        (n, ago(0)) for n in ("R1", "R5", "R6")
    ]
    assert [home.where(n) for n in ("R1", "R5")] == ["Birch, room B9", "Birch, room B5"]
    assert "R2" not in {record["person"] for record in home.worker().finals if record["day"] == ago(0)}


def test_a_roster_with_old_admissions_begins_today_and_later_editions_discharge_and_readmit():
    def roster(*rows):
        return "ID,Room,Admitted,Discharged\n" + "\n".join(rows)

    staying, gone = "A1,1,2019-03-04,", "A2,2,2018-01-01,2020-05-05"
    home = Home(roster=roster(staying, gone, "A3,3,2021-07-07,"))
    assert [(event["person"], event["day"]) for event in home.events()] == [("A1", ago(0)), ("A3", ago(0))]
    later = roster(staying, gone, f"A3,3,2021-07-07,{ago(0)}", f"A2,4,{ago(0)},")
    added = home.upload(roster=later)
    assert {(event["type"], event["person"]) for event in added} == {("leave", "A3"), ("person", "A2")}
    assert home.upload(roster=later) == []


def test_a_rota_that_comes_alone_is_read_with_the_rosters_places():
    added = Home().upload(rota=f"Date,Staff ID,Wing\n{ago(1)},S1,birch wing\n{ago(0)},S1,All\n")
    assert sorted(event["place"] for event in added) == ["Birch", "Birch", "Cedar"]


def test_planned_shifts_wait_for_their_day_and_can_be_changed_until_then():
    def rota(*wings):
        return "Date,Staff ID,Wing\n" + "".join(f"{ago(-n)},S1,{wing}\n" for n, wing in enumerate(wings))

    def shifts_by(days):
        begin_planned_days(home.journal, home.recorder.options, time.time() + days * 86400)
        return [(event["day"], event["place"]) for event in home.events() if event["type"] == "stay"]

    home = Home()
    home.upload(rota=rota("Birch", "Birch", "Birch", "Birch"))
    home.upload(rota=rota("Birch", "Cedar", "Birch", "Birch"))
    assert shifts_by(0) == [(ago(0), "Birch")]
    assert shifts_by(2) == shifts_by(2) == [(ago(0), "Birch"), (ago(-1), "Cedar"), (ago(-2), "Birch")]


def test_someone_forgotten_before_or_during_an_upload_is_not_kept_with_its_rows():
    def forget(person):
        journal.add(Entry("api", "", [Line(TODAY, Forget(day=TODAY, person=person))]))

    home = Home()
    journal, later = home.journal, [File("sheet.csv", sheet(*SHEET).encode())]
    journal.database.rows("DELETE FROM kept WHERE name = 'uploads'")  # as at a site that began by hand
    forget("R1")
    being_read = Upload(later, "default", home.recorder)
    forget("R2")
    with pytest.raises(Unusable, match="Confirm again"):
        being_read.keep_ledger()
    home.uploads.load(later)
    assert [f'"{n}"'.encode() in journal.database.kept("uploads") for n in ("R1", "R2", "R3")] == [
        False,
        False,
        True,
    ]


def test_rows_that_the_engine_would_refuse_are_left_out():
    home = Home()
    added = home.upload(
        sheet=sheet((60, "R1,yes,no"), (59, "R1,yes,no"), (1, "R2,yes,no"), (-3, "R3,yes,no"))
    )
    assert [event["person"] for event in added] == ["R2"] and home.symptoms("R2") == [{"fever"}]


def test_a_file_with_too_many_rows_is_refused(monkeypatch):
    home = Home()
    monkeypatch.setattr(files, "UPLOAD_ROWS", 4)
    with pytest.raises(InputError, match="export fewer days"):
        home.upload(sheet=sheet(*SHEET))
