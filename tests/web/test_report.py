import json
import math
import random
import re

import pytest

from tests.support.cli import cli
from tests.web import records
from tests.web.reading import items, report_of, section, words
from tests.web.records import course, model, risk, write


@pytest.fixture
def hall(tmp_path):
    risks = [
        *course("ann", [0.0, 0.1, 0.9, 0.95]),
        *course("bo", [0.0, 0.0, 0.0, 0.6], onset=(0, 0.2, 0.8)),
        *course("cy", [0.9, 0.9, 0.8, 0.7]),
        *course("di", [0.0] * 4),
        *course("left", [0.1, 0.99]),
        risk("di", 4, 0.99, final=False),
    ]
    return write(tmp_path, risk=risks)


def curve(page):
    """The line's heights, in people."""
    chart = section(page, "curve")
    top = float(re.findall('text-anchor="end">(.*?)<', chart)[-1])
    line = re.search('class="line" d="(.*?)"', chart)[1]
    return [top * (1 - float(y) / 100) for y in re.findall(r" ([\d.]+)", line)]


def test_without_a_plan_it_ranks_the_people_of_the_last_closed_day_and_says_why(hall):
    assert items(section(report_of(hall), "everyone")) == [
        "ann 95% Likely infectious since Wed 7 Jan. If they have it, it probably came from a contact. "
        "Next day: 76%.",
        "cy 70% Likely infectious since Mon 5 Jan or before. It may have begun before their records did. "
        "Next day: 56%.",
        "bo 60% Likely a new infection. If they have it, it probably came from outside the recorded "
        "contacts. Next day: 48%.",
        "di <1% Little sign of infection.",
    ]
    assert (hall / "report.html").stat().st_mode & 0o777 == 0o600


def test_the_curve_holds_the_records_figures_however_they_are_repeated_and_shuffled(hall):
    expected = pytest.approx([1.0, 1.99, 1.7, 2.25], abs=0.01)
    assert curve(report_of(hall)) == expected
    lines = (hall / "risk.jsonl").read_text().splitlines(keepends=True) * 2
    random.Random(0).shuffle(lines)
    (hall / "risk.jsonl").write_text("".join(lines))
    assert curve(report_of(hall)) == expected


def test_effects_are_odds_ratios_of_the_latest_model_with_intervals(hall):
    latest = model({"jab": math.log(0.5), "age": 0.001, "noise": 0.1}, {"jab": 0.1, "age": 1e-4, "noise": 1})
    write(hall, model=[model({"jab": 3}, {"jab": 0.1}), latest | {"converged": False}])
    details = section(report_of(hall), "model")
    assert items(details)[-3:] == [
        "age: higher odds of catching it from a contact, \xd7 1.0010 (1.0008 to 1.0012)",
        "jab: lower odds of catching it from a contact, \xd7 0.50 (0.41 to 0.61)",
        "No clear effect: noise.",
    ]
    assert "did not converge" in details


def test_a_disease_that_the_records_contradict_is_said_above_the_lists(tmp_path):
    learned = model(community="oaks", disease="rsv", places={"wing": 0.15}, contradictions=["Many relapse."])
    learned["coefficients"]["silent"] = {"intercept": -1, "jab": math.log(2)}
    learned["standard_errors"]["silent"] = {"jab": 0.1}
    page = report_of(write(tmp_path, **records.outbreak() | {"model": [learned]}))
    assert "odds of having it without symptoms, \xd7 2.00" in words(page)
    assert page.index("Many relapse.") < page.index("Isolate")
    assert "The disease is RSV." in items(section(page, "model"))
    assert "0.15 people a day in their wing" in words(page)


def test_each_of_several_diseases_has_its_own_rates_and_contradictions(hall):
    each = {
        name: model(disease=name, symptoms=[sign]) for name, sign in [("covid", "cough"), ("rsv", "wheeze")]
    }
    each["rsv"]["contradictions"] = ["Many relapse."]
    page = words(report_of(write(hall, model=[each["covid"] | {"version": 3, "diseases": each}])))
    assert "The records do not fit the model of RSV. Many relapse." in page
    assert re.search("The disease is COVID-19.*cough.*The disease is RSV.*wheeze", page)


def test_one_community_can_be_picked_out_of_several(tmp_path):
    write(tmp_path, risk=[*course("ann", [0.1, 0.2]), *course("ann", [0.9], community="inn")])
    assert [item.split()[0] for item in items(report_of(tmp_path))[:2]] == ["inn", "hall"]
    assert [item.split()[:2] for item in items(report_of(tmp_path, "--community", "hall"))] == [
        ["ann", "20%"]
    ]
    assert "'inn', for one" in cli("report", tmp_path, "--community", "Inn").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_outputs_as_windows_saves_them_and_while_they_are_written(hall, encoding):
    expected, path = report_of(hall), hall / "risk.jsonl"
    path.write_text(path.read_text() + '\n{"community": "hall", "per', encoding=encoding, newline="\r\n")
    assert report_of(hall) == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("risk", None, "risk.jsonl does not exist"),
        ("risk", "", "no final records"),
        ("risk", '{"community": "hall"\n{}\n', "risk.jsonl, line 1, is damaged"),
        ("risk", json.dumps(records.as_published(risk("ann", 0, 7))), "not from 0 to 1"),
        ("summary", "[]\n", "summary.jsonl, line 1, is damaged"),
        ("plan", "[]\n", "plan.jsonl, line 1, is damaged"),
        ("model", json.dumps(model(version=99)), "later release"),
    ],
)
def test_a_bad_folder_gets_one_line_and_keeps_its_earlier_report(hall, name, content, message):
    earlier, path = report_of(hall), hall / f"{name}.jsonl"
    path.unlink() if content is None else path.write_text(content)
    result = cli("report", hall)
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert message in result.err
    assert earlier in (hall / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", ["replay", "fit"])
def test_shows_the_curve_and_the_model_of_real_outputs(tmp_path, command):
    assert cli("simulate", "--out", tmp_path, "--people", 40, "--days", 12).status == 0
    out = tmp_path / "out"
    assert cli(command, tmp_path / "events.jsonl", "--out", out).status == 0
    page = report_of(out)
    summaries = map(json.loads, (out / "summary.jsonl").read_text().splitlines())
    assert curve(page) == pytest.approx([summary["expected_infectious"] for summary in summaries], abs=0.03)
    assert len(items(section(page, "everyone"))) == 40
    assert "While infectious" in section(page, "model")
