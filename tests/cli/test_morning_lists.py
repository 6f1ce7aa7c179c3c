"""A home's own tables, through `replay` and `plan`, to the list for the morning of 15 March 2025."""

import json

import pytest

from tests.support.cli import cli

ROSTER = [
    "ID,Role,Wing,Room,Status",
    *(
        f"{wing[0]}{n},Resident,{wing},{wing[0]}{(n + 1) // 2},"
        for wing in ("Oak", "Yew")
        for n in range(1, 13)
    ),
    *(f"C{n},Carer,,," for n in range(1, 7)),
]
ROTA = [
    "Date,ID,Wing",
    *(f"2025-03-{d:02},C{n},{('Oak', 'Yew')[n % 2]}" for d in range(1, 15) for n in range(1, 7)),
]
SYMPTOMS = ("Fever", "Cough", "Sore throat", "Short of breath", "Vomiting", "Diarrhoea")


def sheet(*spells):
    """Each spell is a person, their first and last day, and their symptoms."""
    rows = [
        ",".join([f"2025-03-{day:02}", who, *("x" * (name in had) for name in SYMPTOMS)])
        for who, first, last, had in (("Y12", 2, 2, "Cough"), *spells)
        for day in range(first, last + 1)
    ]
    return [",".join(["Date", "ID", *SYMPTOMS]), *rows]


def swabs(*rows):
    return ["Swab date,ID,Test,Result", "2025-03-02,Y12,PCR,Negative", *(f"2025-03-{row}" for row in rows)]


@pytest.fixture
def morning(tmp_path):
    def run(disease="influenza", **tables):
        for name, rows in ({"roster": ROSTER, "rota": ROTA, "tests": swabs()} | tables).items():
            (tmp_path / f"{name}.csv").write_text("\n".join(rows) + "\n")
        ran = cli("replay", *sorted(tmp_path.glob("*.csv")), "--disease", disease, "--out", tmp_path / "out")
        assert ran.status == 0, ran.err
        plan = json.loads(cli("plan", tmp_path / "out", "--json").out)
        assert plan["for_day"] == "2025-03-15"
        lists = ("isolate", "separate", "test", "release", "awaited", "absent")
        printed = " ".join(cli("plan", tmp_path / "out").out.split())
        return (
            plan
            | {name: {each["person"]: each for each in plan[name]} for name in lists}
            | {"printed": printed}
        )

    return run


def test_another_diseases_positive_isolates_and_vomiting_keeps_apart(morning):
    panel = [
        f"13,O3,{name} PCR,{'Detected' if 'CoV' in name else 'Not detected'}"
        for name in ("Flu A", "SARS-CoV-2", "RSV")
    ]
    plan = morning(
        sheet=sheet(("O3", 12, 14, "Fever Cough"), ("Y1", 14, 14, "Vomiting")), tests=swabs(*panel)
    )
    assert plan["isolate"]["O3"]["disease"] == "covid" and plan["separate"]["Y1"]["until"] >= "2025-03-16"
    assert "Positive COVID-19 PCR on 13 Mar; negative influenza and RSV PCR on 13 Mar" in plan["printed"]


def test_a_case_who_still_coughs_is_not_released_after_four_days(morning):
    plan = morning("covid", sheet=sheet(("O3", 11, 14, "Cough")), tests=swabs("11,O3,PCR,Positive"))
    assert plan["isolate"]["O3"]["until"] >= "2025-03-16"


def test_diarrhoea_is_followed_by_two_clear_days(morning):
    plan = morning(
        "norovirus",
        sheet=sheet(("O3", 9, 13, "Diarrhoea"), ("O5", 11, 13, "Diarrhoea")),
        tests=swabs("09,O3,PCR,Positive"),
    )
    assert "O3" in plan["isolate"] and "O5" in plan["separate"] and not {"O3", "O5"} & plan["release"].keys()


def test_coughs_without_a_fever_are_kept_apart_and_swabbed_and_staff_stay_off_work(morning):
    plan = morning(sheet=sheet(("O3", 12, 14, "Cough Short of breath"), ("C2", 13, 14, "Cough Sore throat")))
    assert {"O3", "C2"} <= plan["separate"].keys() and set(list(plan["test"])[:2]) == {"O3", "C2"}
    assert "off work until" in plan["printed"]


def test_the_dead_and_the_away_are_on_no_list(morning):
    roster = [row + {"O1,": "Died", "O3,": "In hospital"}.get(row[:3], "") for row in ROSTER]
    unwell = sheet(("O1", 11, 12, "Fever Cough"), ("O3", 11, 12, "Fever Cough"))
    plan = morning(roster=roster, sheet=unwell, tests=swabs("11,O1,PCR,Positive", "11,O3,PCR,Positive"))
    assert {who: each["status"] for who, each in plan["absent"].items()} == {"O1": "died", "O3": "away"}
    assert not {"O1", "O3"} & {
        who for name in ("isolate", "separate", "test", "release") for who in plan[name]
    }


def test_two_confirmed_on_a_wing_are_an_outbreak_by_definition(morning):
    unwell = sheet(("Y1", 11, 14, "Fever Cough"), ("Y5", 12, 14, "Fever Cough"))
    plan = morning(sheet=unwell, tests=swabs("11,Y1,PCR,Positive", "12,Y5,LFD,Positive"))
    assert [(each["name"], each["since"]) for each in plan["outbreaks"]] == [("Yew", "2025-03-12")]
    assert (
        "Outbreak of influenza in Yew" in plan["printed"] and "Tell the health department." in plan["printed"]
    )


def test_a_line_lists_order_stands_and_no_date_is_invented(morning):
    cases = [
        "ID,Onset,Symptoms,Recovered,Isolated from,Isolated until,Test result,Died,Vaccinated",
        'O1,2025-03-06,"fever, cough",2025-03-08,2025-03-06,2025-03-17,Positive,No,Yes',
        'O3,2025-03-05,"fever, cough",,2025-03-05,,Positive,No,No',
        'O5,2025-03-10,"fever, cough",,2025-03-10,,Positive,Yes,No',
        "O7,2025-03-14,cough,,,,Pending,No,Yes",
    ]
    plan = morning(cases=cases)
    assert (plan["isolate"]["O1"]["until"], plan["isolate"]["O1"]["rule"]) == (
        "2025-03-17",
        "the site's order",
    )
    assert "had cough and fever on 5 Mar;" in plan["isolate"]["O3"]["why"]["text"]
    assert (
        "O5" not in plan["isolate"] and plan["absent"]["O5"]["status"] == "died" and "O7" in plan["awaited"]
    )


def test_a_healthy_fortnight_lists_nobody_and_warns_of_nothing(morning):
    plan = morning(sheet=sheet())
    assert not any(plan[name] for name in ("isolate", "separate", "test", "outbreaks"))
    assert "may have stopped" not in plan["printed"] and "utbreak of" not in plan["printed"]


def test_one_fever_is_kept_apart_and_swabbed(morning):
    plan = morning(sheet=sheet(("O1", 14, 14, "Fever Cough")))
    assert "O1" in plan["separate"] and next(iter(plan["test"])) == "O1"
