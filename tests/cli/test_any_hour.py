"""`replay` at any hour of the day, on a home's own tables, with dates that follow the clock."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.cli import cli

RESIDENTS = [f"{wing}{number}" for wing in "EW" for number in range(1, 13)]
STAFF = ["N1", "N2", "N3", "N4"]


class Office:
    """The four tables, kept up to yesterday. It is about noon in its time zone, so no day ends meanwhile."""

    def __init__(self, folder):
        self.folder, now = folder, datetime.now(UTC)
        self.zone, self.today = f"Etc/GMT{now.hour - 12:+d}", now.date()
        roster = [
            f"{name},Resident,{name[0]} wing,{name[0]}{(int(name[1:]) + 1) // 2}0" for name in RESIDENTS
        ]
        self.write("roster", "ID,Role,Wing,Room", *roster, *(f"{name},Staff,," for name in STAFF))
        self.rota(-1)
        self.write(
            "sheet", "Date,ID,Fever,Cough", *(f"{self.day(n)},{p},,x" for n in (-2, -1) for p in ("E3", "E7"))
        )
        self.tests()

    def day(self, number):
        return (self.today + timedelta(number)).isoformat()

    def write(self, name, *lines):
        (self.folder / f"{name}.csv").write_text("\n".join([*lines, ""]))

    def rota(self, last):
        shifts = (
            f"{self.day(n)},{name},{'EW'[k % 2]} wing"
            for n in range(-8, last + 1)
            for k, name in enumerate(STAFF)
        )
        self.write("rota", "Date,ID,Wing", *shifts)

    def tests(self, *rows):
        lines = (f"{self.day(number)},{person},PCR,{result}" for number, person, result in rows)
        self.write("tests", "Swab date,ID,Test,Result", f"{self.day(-7)},W2,PCR,Negative", *lines)

    def replay(self, *flags, state=True):
        tables = [self.folder / f"{name}.csv" for name in ("roster", "rota", "sheet", "tests")]
        flags += ("--state", self.folder / "state") * state
        ran = cli(
            "replay",
            *tables,
            "--out",
            self.folder / "out",
            "--disease",
            "influenza",
            "--timezone",
            self.zone,
            *flags,
        )
        assert ran.status == 0, ran.err
        return ran.err

    def records(self, name):
        return list(map(json.loads, (self.folder / "out" / f"{name}.jsonl").read_text().splitlines()))

    @property
    def live(self):
        return self.records("live")[-1]

    def on(self, name):
        return sorted(entry["person"] for entry in self.live[name])


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


def test_a_late_result_and_one_of_today_each_change_todays_list(office):
    office.tests((-2, "E3", "Pending"), (-2, "E7", "Pending"))
    assert "--close" not in office.replay()
    assert (office.live["for_day"], office.on("awaited"), office.on("isolate")) == (
        office.day(0),
        ["E3", "E7"],
        [],
    )

    office.tests((-2, "E3", "Positive"), (-2, "E7", "Pending"))
    office.replay()
    assert (office.live["for_day"], office.on("awaited"), office.on("isolate")) == (
        office.day(0),
        ["E7"],
        ["E3"],
    )

    office.tests((-2, "E3", "Positive"), (-2, "E7", "Pending"), (0, "W9", "Positive"))
    office.replay()
    assert (office.live["for_day"], office.on("isolate")) == (office.day(0), ["E3", "W9"])
    assert office.live["expires"] is None and office.records("plan")[-1]["day"] < office.day(0)
    assert "W9" in cli("plan", office.folder / "out", "--timezone", office.zone).out


@pytest.mark.parametrize("state", [True, False])
def test_closing_today_is_warned_of_and_the_list_is_still_todays(office, state):
    office.tests((0, "W9", "Positive"))
    said = office.replay(*["--close"] * state, state=state)
    assert f"warning: {office.day(0)} was closed before it ended" in said
    assert office.records("plan")[-1]["for_day"] == office.day(1)
    assert (office.live["for_day"], office.on("isolate")) == (office.day(0), ["W9"])


@pytest.mark.parametrize("state", [True, False])
def test_a_rota_that_runs_on_does_not_close_today(office, state):
    office.write("sheet", "Date,ID,Fever,Cough", f"{office.day(-2)},E3,x,x")  # held through yesterday
    office.rota(20)
    assert "warning" not in office.replay(*["--close"] * state, state=state)
    assert office.records("plan")[-1]["for_day"] == office.live["for_day"] == office.day(0)
    assert office.live["release"] == office.records("plan")[-1]["release"]


def test_a_mistyped_row_is_shown_until_it_is_corrected(office):
    office.tests((-1, "E3", "Postive"))
    for _ in range(2):
        office.replay()
        (row,) = office.live["rejected"]
        assert (row["file"].endswith("tests.csv"), row["line"], office.on("isolate")) == (True, 3, [])
    assert len(office.records("rejected")) == 1
    office.tests((-1, "E3", "Positive"))
    office.replay()
    assert (office.live["rejected"], office.on("isolate")) == ([], ["E3"])


def test_forgetting_takes_a_chart_out_of_the_folder_and_a_torn_line_does_no_harm(office):
    office.replay()
    assert {chart["person"] for chart in office.records("chart")} == {"E3", "E7", "W2"}
    with (office.folder / "out/chart.jsonl").open("a") as file:
        file.write('{"community": "default", "person": "E3", "symp')
    forget = office.folder / "forget.jsonl"
    forget.write_text(json.dumps({"type": "forget", "day": office.day(0), "person": "E3"}))
    office.replay(forget)
    assert {chart["person"] for chart in office.records("chart")} == {"E7", "W2"}
    assert (office.folder / "out/chart.jsonl").stat().st_mode & 0o077 == 0
