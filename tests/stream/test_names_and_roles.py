import pytest

from tests.support.engine import Worker, event, replay

ROSTER = [event("person", 0, f"r{n}", places={"wing": "Ash"}) for n in range(30)]


def entry(number, person, **symptoms):
    return event("symptoms", number, person, symptoms=symptoms)


@pytest.mark.parametrize("disease", ["generic", "influenza"])
def test_a_symptom_under_several_names_counts_once(disease):
    once = [entry(1, "r0", fever=True), entry(2, "r0", fever=True), entry(2, "r1", fever=True)]
    often = [
        entry(1, "r0", fever=True),
        entry(2, "r0", Fever=True, pyrexia=True, fever=False),
        entry(2, "r1", **{"High temperature": True}),
    ]
    found = [Worker(disease=disease).send([*ROSTER, each[0], event("close", 1)]) for each in (once, often)]
    early = [worker.send(each[1:]).assess() for worker, each in zip(found, (once, often), strict=True)]
    assert early[0] == early[1]
    assert found[0].restart().end().finals == found[1].restart().end().finals


def test_the_outputs_keep_the_sites_own_spelling():
    found = replay(
        [*ROSTER, entry(0, "r0", Sore_Throat=True), entry(1, "r1", sthroat=True), event("close", 3)]
    )
    assert list(found.outputs["model"][-1]["symptoms"]) == ["Sore_Throat"]


@pytest.mark.parametrize(
    ("roles", "staff"),
    [
        ({"staff": 35, "resident": 30}, {"staff"}),
        ({"Nurse": 9, "Patient": 4, "patient": 1, "chaplain": 1}, {"Nurse", "chaplain"}),
        ({"student nurse": 6, "student": 3}, {"student nurse"}),
        ({"staff": 8, "Bewohner": 3}, {"staff"}),
        ({"Bewohner": 8, "Pflegekraft": 3}, {"Pflegekraft"}),
        ({"carer": 5}, {"carer"}),
    ],
)
def test_staff_are_who_the_role_says(roles, staff):
    people = {f"{role}{n}": role for role, count in roles.items() for n in range(count)}
    worker = replay([event("person", 0, name, covariates={"Role": role}) for name, role in people.items()])
    roster = worker.engine.communities["default"].window.roster
    assert {name for name, row in roster.rows.items() if roster.staff[row]} == {
        name for name, role in people.items() if role in staff
    }


def test_where_only_residents_are_on_the_roster_those_on_the_rota_are_staff():
    residents = [each | {"covariates": {"role": "resident"}} for each in ROSTER]
    worker = replay([*residents, *(event("stay", 0, f"s{n}", place="Ash") for n in range(35))])
    roster = worker.engine.communities["default"].window.roster
    assert [name[0] == "s" for name in roster.names] == roster.staff.tolist()
