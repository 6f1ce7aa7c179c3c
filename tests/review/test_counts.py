"""The report's figures against a count of the same tables that shares no code with it."""

import csv
import random
import re
from collections import Counter
from datetime import date, timedelta

import pytest

from tests.review.reading import reviewed

START, DAYS, WINGS = date(2025, 2, 3), 40, ("Ash", "Birch", "Cedar")


def on(number):
    return START + timedelta(number)


def write_home(folder, seed):
    """People join, move wing, leave and die during an outbreak. Nobody is ill twice."""
    rng, tables = random.Random(seed), {name: [] for name in ("roster", "beds", "rota", "sheet", "tests")}
    for n in range(60):
        who, staff = (f"S{n}", True) if n >= 45 else (f"R{n}", False)
        first = rng.randrange(1, 30) if not staff and rng.random() < 0.25 else 0
        last = rng.randrange(first + 5, DAYS - 1) if not staff and rng.random() < 0.3 else None
        died, end = last is not None and rng.random() < 0.5, last or DAYS - 1
        leaving = ["", on(last)] if died else [on(last) if last else "", ""]
        role, vaccinated = "Nurse" if staff else "Resident", rng.choice(["Yes", "No"])
        tables["roster"].append([who, role, vaccinated, on(first), *leaving])
        wing, other = rng.sample(WINGS, 2)
        if staff:
            shifts = [day for day in range(DAYS) if (day + n) % 7 > 1]
            tables["rota"] += [[on(day), who, wing if rng.random() < 0.7 else other] for day in shifts]
        else:
            moved = rng.randrange(first + 1, end) if rng.random() < 0.3 else None
            until = on(last) if last else ""
            tables["beds"].append([who, wing, on(first), on(moved) if moved else until])
            tables["beds"] += [[who, other, on(moved), until]] if moved else []
        if rng.random() < 0.5 and first <= (onset := rng.randrange(12, 22)) < end:
            tables["sheet"] += [[on(day), who, "x", "x"] for day in range(onset, min(onset + 3, end + 1))]
            if result := rng.choice(["Positive", "Positive", "Positive", "Negative", None]):
                tables["tests"].append([on(onset + 1), who, "PCR", result])
    titles = {
        "roster": "ID,Role,Vaccinated,Admitted,Discharged,Date of death",
        "beds": "ID,Wing,From,To",
        "rota": "Date,ID,Wing",
        "sheet": "Date,ID,Fever,Cough",
        "tests": "Date,ID,Test,Result",
    }
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join([titles[name], *(",".join(map(str, r)) for r in rows)]))
    return [folder / f"{name}.csv" for name in tables]


class Count:
    def __init__(self, paths):
        self.roster, self.beds, self.rota, sheet, tests = (
            list(csv.DictReader(path.read_text().splitlines())) for path in paths
        )
        self.onsets = {row["ID"]: row["Date"] for row in sorted(sheet, key=lambda row: row["Date"])[::-1]}
        results = {row["ID"]: row["Result"] for row in tests}
        names = {"Positive": "confirmed", "Negative": "ruled out", None: "suspected"}
        self.status = {who: names[results.get(who)] for who in self.onsets}
        self.role = {row["ID"]: "Staff" if row["Role"] == "Nurse" else "Residents" for row in self.roster}

    def wing(self, who, day):
        beds = [row for row in self.beds if row["ID"] == who and row["From"] <= day <= (row["To"] or day)]
        shifts = [row for row in self.rota if (row["ID"], row["Date"]) == (who, day)]
        return (beds + shifts)[-1]["Wing"] if beds or shifts else None

    def wing_at_onset(self, who):
        days = [str(on(day)) for day in reversed(range(DAYS)) if str(on(day)) <= self.onsets[who]]
        return next(filter(None, (self.wing(who, day) for day in days)))

    def cases(self, first, last):
        return [
            who
            for who, day in self.onsets.items()
            if first <= day <= last and self.status[who] != "ruled out"
        ]

    def rates(self, first, last):
        days, cases = (
            [str(on(day)) for day in range(DAYS) if first <= str(on(day)) <= last],
            self.cases(first, last),
        )
        table = Counter()
        for row in self.roster:
            who = row["ID"]
            if row["Admitted"] > last or (row["Discharged"] or row["Date of death"] or last) < first:
                continue
            wings = list(filter(None, (self.wing(who, day) for day in reversed(days))))
            wing = self.wing_at_onset(who) if who in cases else max(wings, key=wings.count)
            for key in (self.role[who], wing), (self.role[who], None), ("Everyone", None):
                table[key, "people"] += 1
                table[key, self.status.get(who)] += who in cases
        return {
            key: tuple(table[key, what] for what in ("confirmed", "suspected", "people")) for key, _ in table
        }

    def curves(self, first, last):
        table = Counter()
        for who in self.cases(first, last):
            day = date.fromisoformat(self.onsets[who])
            table[(self.role[who], f"{day.day} {day:%b}"), self.status[who]] += 1
        return {key: (table[key, "confirmed"], table[key, "suspected"]) for key, _ in table}


@pytest.mark.parametrize("seed", range(4))
def test_the_line_list_curve_and_attack_rates_match_an_independent_count(tmp_path, seed):
    paths = write_home(tmp_path, seed)
    count, flags = Count(paths), ("--disease", "influenza", "--facts-only")
    written = reviewed(tmp_path / "whole", *paths, *flags)
    roster = {row["ID"]: row for row in count.roster}
    columns = ("ID", "Onset", "Status", "Wing", "Role", "Vaccination", "Died by", "Left by")
    assert sorted(tuple(map(row.get, columns)) for row in written.rows) == sorted(
        (
            *(who, onset, count.status[who], count.wing_at_onset(who), roster[who]["Role"]),
            *(roster[who]["Vaccinated"].lower(), roster[who]["Date of death"], roster[who]["Discharged"]),
        )
        for who, onset in count.onsets.items()
    )

    # The outbreak begins with the first confirmed case that has another on its wing within five days.
    first = next(row["Onset"] for row in written.rows if row["Outbreak"].startswith("influenza"))
    last = max(count.onsets[who] for who in count.cases(first, "9"))
    assert len(count.cases(first, last)) > 10
    table = re.findall("<h2>Outbreak of (\\w+)", written.page).index("influenza")
    assert written.rates()[table] == count.rates(first, last)

    first, last = str(on(15)), str(on(19))
    dated = reviewed(tmp_path / "dated", *paths, *flags, "--from", first, "--to", last)
    assert dated.rates() == [count.rates(first, last)]
    assert dated.curves() == count.curves(first, last)
