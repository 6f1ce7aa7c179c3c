"""What a nurse sees, from the tables of a small home.

Three wings of sixteen residents, two to a room, and twelve staff. One resident had influenza on days 8 to 10.
From day 18 it spreads in Oak. The last day is 27.
"""

import json
import random
from datetime import date, timedelta

import pytest

from tests.support.cli import cli

LAST = 27
WINGS = ("Elm", "Oak", "Yew")
RESIDENTS = {f"{wing[0]}{n:02}": (wing, n // 2 + 1) for wing in WINGS for n in range(16)}
STAFF = [f"S{n:02}" for n in range(12)]
EVERYONE = [*RESIDENTS, *STAFF]
FLU, COLD = (True, True, False), (False, False, True)
PAST_CASE, ROOMMATE = "Y05", "O13"
QUIET = {
    PAST_CASE: (8, 10, FLU),
    "E02": (1, 2, COLD),
    "Y11": (5, 6, COLD),
    "S03": (14, 15, COLD),
    "E09": (26, 27, COLD),
}
OUTBREAK = {
    who: (onset, min(onset + 4, LAST), FLU)
    for who, onset in {"O00": 19, "O01": 21, "O04": 22, "O07": 24, "O08": 25, "O12": 26}.items()
}
QUIET_SWABS = [
    (3, "E07", "LFD", "Negative"),
    (9, PAST_CASE, "PCR", "Positive"),
    (26, "E09", "PCR", "Negative"),
]
SWABS = [
    *QUIET_SWABS,
    (20, "O00", "PCR", "Positive"),
    (23, "O04", "LFD", "Positive"),
    (26, "O12", "PCR", "Positive"),
]
SILENT_CASES = [
    (27, "Y14", "PCR", "Positive"),
    (25, "E12", "PCR", "Positive"),
    (27, "E12", "LFD", "Positive"),
]
INFLUENZA = ("--disease", "influenza")
either_disease = pytest.mark.parametrize("disease", [INFLUENZA, ()], ids=["influenza", "generic"])


def day(number):
    return (date(2026, 1, 4) + timedelta(number)).isoformat()


def sheet(illnesses):
    for who, (first, last, ticks) in illnesses.items():
        yield from ((day(n), who, *("x" * tick for tick in ticks)) for n in range(first, last + 1))


def full_diary(illnesses):
    ill = {row[:2]: row[2:] for row in sheet(illnesses)}
    for key in ((day(n), who) for n in range(1, LAST + 1) for who in EVERYONE):
        yield *key, *("Y" if tick else "N" for tick in ill.get(key, ("",) * 3))


def shifts():
    return [
        (n, who, WINGS[k % 3]) for n in range(1, LAST + 1) for k, who in enumerate(STAFF) if (n + k) % 7 > 1
    ]


def contacts():
    """Roommates, tables of four at meals, and each carer's rounds."""
    rng, residents = random.Random(0), list(RESIDENTS)
    for n in range(1, LAST + 1):
        for k, who in enumerate(residents):
            yield from ((day(n), who, residents[j], 600 if j == k ^ 1 else 60) for j in range(k // 4 * 4, k))
    for n, who, wing in shifts():
        on_wing = [resident for resident in residents if RESIDENTS[resident][0] == wing]
        yield from ((day(n), who, resident, 20) for resident in rng.sample(on_wing, 6))


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder, symptoms, tests = (
        tmp_path_factory.mktemp("home"),
        "Date,ID,Fever,Cough,Runny nose",
        "Swab date,ID,Test,Result",
    )
    roster = [(who, "Resident", *place) for who, place in RESIDENTS.items()] + [
        (s, "Carer", "", "") for s in STAFF
    ]
    early = {"E01": (-9, -8, COLD), "E14": (-4, -3, COLD)}
    tables = {
        "roster": ("ID,Role,Wing,Room", roster),
        "rota": ("Date,ID,Wing", [(day(n), *rest) for n, *rest in shifts()]),
        "contacts": ("Date,Person,Contact,Minutes", contacts()),
        "quiet": (symptoms, sorted(sheet(QUIET))),
        "sheet": (symptoms, sorted(sheet(QUIET | OUTBREAK))),
        "longer": (symptoms, sorted(sheet(early | QUIET | OUTBREAK))),
        "full": (symptoms, full_diary(QUIET | OUTBREAK)),
        **{
            name: (tests, [(day(n), *rest) for n, *rest in swabs])
            for name, swabs in (("few", QUIET_SWABS), ("swabs", SWABS), ("silent", SWABS + SILENT_CASES))
        },
    }
    for name, (header, rows) in tables.items():
        lines = [header, *(",".join(map(str, row)) for row in rows), ""]
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return folder


class Results:
    def __init__(self, home, out, names, *flags, command="replay"):
        self.out = out
        self.ran = cli(command, *(home / f"{name}.csv" for name in names.split()), "--out", out, *flags)
        assert self.ran.status == 0, self.ran.err
        assert not self.records("rejected")

    def records(self, name):
        return [json.loads(line) for line in (self.out / f"{name}.jsonl").read_text().splitlines()]

    def risks(self, number=LAST):
        return {r["person"]: r["risk"] for r in self.records("risk") if r["day"] == day(number)}

    def top(self, count):
        risks = self.risks()
        return set(sorted(risks, key=risks.get)[-count:])


@pytest.fixture
def results(home, tmp_path):
    return lambda *arguments, out="out", **more: Results(home, tmp_path / out, *arguments, **more)


@either_disease
@pytest.mark.parametrize("seed", [0, 1])
def test_one_past_case_is_no_outbreak(results, disease, seed):
    summaries = results("roster quiet few contacts", *disease, "--seed", seed).records("summary")
    assert summaries[-1]["expected_infectious"] < 1
    assert not any(summary["alarm"] for summary in summaries)


@either_disease
def test_a_past_case_is_over_and_the_rise_is_where_it_happened(results, disease):
    assert results("roster sheet swabs", *disease).risks()[PAST_CASE] < 0.05
    fitted = results("roster sheet swabs", *disease, command="fit", out="fit")
    peak = max(range(1, LAST + 1), key=lambda number: sum(fitted.risks(number).values()))
    risks = fitted.risks(peak)
    assert peak > 18
    assert sum(risk for who, risk in risks.items() if who[0] == "O") > 0.6 * sum(risks.values())


def test_a_sheet_of_the_ill_finds_the_people_that_a_full_diary_does(results):
    ill = {who for who, (_, last, _) in OUTBREAK.items() if last == LAST}
    assert results("roster sheet swabs", *INFLUENZA).top(len(ill)) == ill
    assert results("roster full swabs", *INFLUENZA).top(len(ill)) == ill


@either_disease
def test_the_well_are_followed_for_longer_than_the_window(results, disease):
    summaries = results("roster longer swabs", *disease).records("summary")
    assert [summary["people"] for summary in summaries] == [len(EVERYONE)] * (LAST + 10)


def test_a_roommate_ranks_above_the_wing_and_the_wing_above_the_others(results):
    found = results("roster rota sheet swabs", *INFLUENZA)
    risks = found.risks()
    wing = [risks[who] for who in ("O02", "O03", "O10", "O11", "O14", "O15")]
    others = [risks[who] for who in RESIDENTS if who[0] != "O" and who not in QUIET]
    assert risks[ROOMMATE] > max(wing)
    assert min(wing) > max(others)
    assert set(found.records("model")[-1]["places"]) == {"room", "wing"}


def test_a_positive_swab_without_symptoms_is_isolated_in_an_outbreak(results):
    found = results("roster full contacts silent", *INFLUENZA)
    assert min(found.risks()[who] for who in ("Y14", "E12")) > 0.5
    assert {entry["person"] for entry in found.records("plan")[-1]["isolate"]} >= {"Y14", "E12"}


def test_a_line_list_puts_its_open_cases_on_top(results, home):
    rows = [
        f"{who},{day(onset)},fever and cough,{day(end) if end < LAST else 'ongoing'}"
        for who, (onset, end, _) in OUTBREAK.items()
    ]
    (home / "cases.csv").write_text("\n".join(["ID,Onset date,Symptoms,Recovered", *rows]))
    assert results("roster rota cases swabs", *INFLUENZA).top(3) == {"O07", "O08", "O12"}


@pytest.mark.parametrize("cure", [",N,N,N\n", None], ids=["corrected", "deleted"])
def test_a_corrected_export_gives_the_risks_of_a_fresh_run(results, home, tmp_path, cure):
    rows = (home / "full.csv").read_text().splitlines(keepends=True)
    slips = [f"{day(number)},E05" for number in (25, 26)]

    def export(answers, last):
        changed = (answers and row[:14] + answers if row[:14] in slips else row for row in rows[1:])
        (home / "export.csv").write_text(rows[0] + "".join(r for r in changed if r and r[:10] <= day(last)))

    nightly = ("roster export", *INFLUENZA, "--state", tmp_path / "state", "--close")
    export(",Y,Y,N\n", LAST - 1)
    assert results(*nightly).risks(LAST - 1)["E05"] > 0.1
    export(cure, LAST)
    second, fresh = results(*nightly), results("roster export", *INFLUENZA, out="fresh")
    assert "took back 2 edited or deleted rows" in second.ran.err
    # A small change in the multiplier on transmission takes effect only at the next close.
    assert second.risks() == pytest.approx(fresh.risks(), abs=0.01, rel=0.1)
