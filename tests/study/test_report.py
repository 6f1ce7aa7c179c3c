import html
import json
import math
import os
import random
import re
import shutil
import subprocess
from datetime import date, timedelta
from pathlib import Path

import pytest

from streamgchmm.study.report.findings import Findings
from tests.support.cli import cli
from tests.support.tools import require

START = date(2026, 1, 5)
HOSTILE = [
    "</script><script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    "<a href='x'>link</a>",
    "&lt;b&gt; {{ 7*7 }} %{z}",
    "$\\alpha$ <!--",
    "007",
    "李 é 🙂",
]


def risk(person, day, chance, source=(1, 0, 0), earlier=(), community="hall", final=True):
    return {
        "community": community,
        "person": person,
        "day": str(START + timedelta(day)),
        "final": final,
        "risk": chance,
        "tomorrow": 0.8 * chance,
        "earlier": list(earlier),
        "source": dict(zip(("ongoing", "contacts", "outside"), source, strict=True)),
        "calibrated": False,
    }


def course(person, chances, onset=(0, 1, 0), **more):
    """A record a day. The day on which the risk passes a half has the source `onset`."""
    for day, chance in enumerate(chances):
        source = (0, 0, 1) if day == 0 else onset if chances[day - 1] < 0.5 <= chance else (1, 0, 0)
        yield risk(person, day, chance, source, chances[:day][::-1][:7], **more)


def model(slopes, errors, symptoms=("fever",), **more):
    def by_rate(contact):
        return {
            "recovery": {"intercept": -1.4},
            "outside": {"intercept": -6},
            "contact": {"intercept": -3} | contact,
        }

    rates = {name: {"well": 0.02, "infectious": 0.45} for name in symptoms}
    return {
        "community": "hall",
        "coefficients": by_rate(slopes),
        "standard_errors": by_rate(errors),
        "symptoms": rates,
    } | more


def write(folder, **outputs):
    for name, records in outputs.items():
        (folder / f"{name}.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    return folder


def page_of(folder, *flags):
    result = cli("report", folder, *flags)
    assert (result.status, result.err, result.out) == (0, "", f"{folder / 'report.html'}\n")
    return (folder / "report.html").read_text(encoding="utf-8").partition("</main>")[0]


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def rows(page):
    return [words(row) for row in page.partition("<tbody>")[2].partition("</tbody>")[0].split("</tr>")[:-1]]


def charts(page):
    return [json.loads(html.unescape(chart)) for chart in re.findall('data-chart="([^"]*)"', page)]


@pytest.fixture
def hall(tmp_path):
    records = [
        *course("ann", [0.0, 0.1, 0.9, 0.95]),
        *course("bo", [0.0, 0.0, 0.0, 0.6], onset=(0, 0.2, 0.8)),
        *course("cy", [0.9, 0.9, 0.8, 0.7]),
        *course("di", [0.0] * 4),
        *course("left", [0.1, 0.99]),
        risk("di", 4, 0.99, final=False),
    ]
    return write(tmp_path, risk=records)


def test_ranks_the_people_of_the_last_closed_day_and_says_why(hall):
    assert rows(page_of(hall)) == [
        "ann 95% 76% Likely infectious since Wed 7 Jan. Most likely from a contact (>99%).",
        "cy 70% 56% Likely infectious since Mon 5 Jan or before. It may have begun before their records did.",
        "bo 60% 48% Likely a new infection. Most likely from outside the recorded contacts (80%).",
        "di <1% <1% Little sign of infection.",
    ]
    assert (hall / "report.html").stat().st_mode & 0o777 == 0o600


def test_the_curve_and_heat_map_hold_the_records_figures(hall):
    curve, heat = charts(page_of(hall))
    assert [trace["y"] for trace in curve["data"]] == [[1.0, 1.99, 1.7, 2.25], [0, 0.99, 0.9, 0.6]]
    assert heat["layout"]["yaxis"]["ticktext"] == ["cy", "left", "ann", "bo", "di"]
    assert heat["data"][0]["z"][:2] == [[90, 90, 80, 70], [10, 99, None, None]]


def test_repeated_and_shuffled_records_give_the_same_curve(hall):
    expected = charts(page_of(hall))[0]
    lines = (hall / "risk.jsonl").read_text().splitlines(keepends=True) * 2
    random.Random(0).shuffle(lines)
    (hall / "risk.jsonl").write_text("".join(lines))
    assert charts(page_of(hall))[0] == expected


def test_effects_are_odds_ratios_of_the_latest_model_with_intervals(hall):
    latest = model({"jab": math.log(0.5), "age": 0.001, "noise": 0.1}, {"jab": 0.1, "age": 1e-4, "noise": 1})
    write(hall, model=[model({"jab": 3}, {"jab": 0.1}), latest | {"converged": False}])
    page = page_of(hall)
    assert [words(item) for item in re.findall("<li>(.*?)</li>", page, re.S)] == [
        "age : higher odds of catching it from a contact, \xd7 1.0010 (1.0008 to 1.0012)",
        "jab : lower odds of catching it from a contact, \xd7 0.50 (0.41 to 0.61)",
    ]
    assert "did not converge" in page


def test_one_community_can_be_picked_out_of_several(tmp_path):
    write(tmp_path, risk=[*course("ann", [0.1, 0.2]), *course("ann", [0.9], community="inn")])
    assert [row.split()[:2] for row in rows(page_of(tmp_path))] == [["ann", "inn"], ["ann", "hall"]]
    assert [row.split()[:2] for row in rows(page_of(tmp_path, "--community", "hall"))] == [["ann", "20%"]]
    assert "'inn', for one" in cli("report", tmp_path, "--community", "Inn").err


def test_in_chromium_a_page_of_many_people_stays_small_and_finds_anyone(tmp_path):
    many = [risk(f"p{n}", day, n / 20_000 * day) for day in (0, 1) for n in range(20_000)]
    write(tmp_path, risk=[*many, risk("007", 1, 0.02), risk(HOSTILE[0] + "007", 1, 0.97)])
    page = page_of(tmp_path)
    assert len(page) < 500_000
    assert rows(page)[0].startswith("p19999 ")
    assert "p19999" in charts(page)[1]["layout"]["yaxis"]["ticktext"]
    found = in_chromium(tmp_path)["unlisted"]
    assert found[0] == "007 of hall: risk 2%"
    assert HOSTILE[0] + "007 of hall: risk 97%" in found


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_outputs_as_windows_saves_them_and_while_they_are_written(hall, encoding):
    expected, path = page_of(hall), hall / "risk.jsonl"
    path.write_text(path.read_text() + '\n{"community": "hall", "per', encoding=encoding, newline="\r\n")
    assert page_of(hall) == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("risk", None, "risk.jsonl does not exist"),
        ("risk", "", "no final records"),
        ("risk", '{"community": "hall"\n{}\n', "risk.jsonl, line 1, is damaged"),
        ("risk", json.dumps(risk("ann", 0, 7)), "not from 0 to 1"),
        ("summary", "[]\n", "summary.jsonl, line 1, is damaged"),
        ("model", json.dumps(model({}, {}, version=99)), "later release"),
    ],
)
def test_a_bad_folder_gets_one_line_and_keeps_its_earlier_report(hall, name, content, message):
    earlier, path = page_of(hall), hall / f"{name}.jsonl"
    path.unlink() if content is None else path.write_text(content)
    result = cli("report", hall)
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert message in result.err
    assert (hall / "report.html").read_text(encoding="utf-8").startswith(earlier)


def in_chromium(folder):
    driver = shutil.copy(Path(__file__).with_name("use_report.html"), folder)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --enable-logging=stderr "
        "--virtual-time-budget=5000 --dump-dom"
    ) + " --no-sandbox" * (os.geteuid() == 0)
    command = [
        require("chromium"),
        *flags.split(),
        f"--user-data-dir={folder / 'profile'}",
        Path(driver).as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout, re.S)[1]))
    assert all(seen["drawn"])
    assert (seen["injected"], seen["fetched"]) == (0, [])
    return seen


def test_in_chromium_hostile_names_stay_text(tmp_path):
    effects = dict.fromkeys(HOSTILE, 0.5)
    records = [record for name in HOSTILE for record in course(name, [0.1, 0.9], community=HOSTILE[0])]
    write(tmp_path, risk=records, model=[model(effects, effects, HOSTILE, community=HOSTILE[0])])
    page_of(tmp_path)
    seen = in_chromium(tmp_path)
    assert seen["title"] == "Infection risk, Tue 6 Jan 2026"
    assert seen["listed"] == HOSTILE
    assert seen["found"] == ["007"]
    assert seen["hover"] == HOSTILE[2] + "Tue 6 Jan 2026: 90%"
    # Once in the heat map, the three charts of effects and that of symptoms. The first two are shortened.
    assert [seen["labels"].count(name) for name in HOSTILE[2:]] == [5] * 5


@pytest.mark.parametrize("command", ["replay", "fit"])
def test_in_chromium_every_chart_of_real_outputs_is_drawn(tmp_path, command):
    inputs = []
    for seed, name in enumerate(("north", "south")):
        flags = "--people", 40, "--days", 12, "--seed", seed, "--community", name
        assert cli("simulate", "--out", tmp_path / name, *flags).status == 0
        inputs.append(tmp_path / name / "events.jsonl")
    out = tmp_path / "out"
    assert cli(command, *inputs, "--out", out).status == 0
    page_of(out)
    seen = in_chromium(out)
    assert len(seen["drawn"]) == 2 + 2 * 4 + 2
    assert len(seen["listed"]) == 80
    summaries = [json.loads(line) for line in (out / "summary.jsonl").read_text().splitlines()]
    totals = Findings(out).people.totals.values()
    expected = sum(summary["expected_infectious"] for summary in summaries)
    assert sum(day.infectious for day in totals) == pytest.approx(expected, abs=0.1)
