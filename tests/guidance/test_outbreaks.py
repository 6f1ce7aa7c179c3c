import pytest

from tests.support.engine import day, event
from tests.support.ward import ill, plans_of, shifts, swab


def case(who, onset, **fields):
    return ill(who, [onset]) + swab(who, onset, **fields)


def outbreaks(plan):
    return [(each["disease"], each["kind"], each["name"], each["cases"]) for each in plan["outbreaks"]]


def test_two_confirmed_on_a_wing_meet_the_definition_until_its_days_have_passed():
    found = plans_of(case("p16", 3) + case("p17", 4), 16)
    assert [number for number, plan in enumerate(found) if plan["outbreaks"]] == list(range(4, 13))
    (outbreak,) = found[8]["outbreaks"]
    assert outbreaks(found[8]) == [("influenza", "wing", "Birch", 2)]
    assert (outbreak["since"], outbreak["earliest_end"]) == (day(4), day(14))
    assert outbreak["actions"][0] == "Tell the health department."
    assert outbreak["definition"] == "2 confirmed cases in one place within 5 days"


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (case("p00", 2) + case("p20", 3), []),  # on different wings
        (case("p00", 2) + case("p04", 8), []),  # six days apart
        (case("p00", 2) + case("p04", 3, disease="rsv"), []),
        (case("p00", 2) + swab("p00", 4), []),  # one person twice
        (case("p00", 1, disease="covid") + case("p04", 8, disease="covid"), [("covid", "wing", "Ash", 2)]),
        (case("p00", 2) + shifts("s0", [1]) + case("s0", 3), [("influenza", "wing", "Ash", 2)]),
        (
            case("p00", 2) + case("p04", 3) + [event("leave", 4, "p00", reason="died")],
            [("influenza", "wing", "Ash", 2)],
        ),
        (
            [each for who in ("p00", "p03", "p05") for each in ill(who, [7], ["vomiting"])],
            [("stomach illness", "wing", "Ash", 3)],
        ),
    ],
)
def test_who_counts_towards_an_outbreak(events, expected):
    assert outbreaks(plans_of(events, 9)[8]) == expected


def test_a_retraction_takes_an_outbreak_back():
    found = plans_of(case("p00", 2) + case("p04", 3), 6, {5: [event("retract", 3, "p04", what="test")]})
    assert found[4]["outbreaks"] and not found[5]["outbreaks"]


def test_an_outbreak_keeps_its_date_and_cases_past_the_window_while_the_unswabbed_fall_ill():
    later = [each for n in range(1, 8) for each in ill(f"p{n + 4:02}", [3 + 6 * n])]
    moved = [event("person", 9, "p00", places={"wing": "Birch"})]
    (outbreak,) = plans_of(case("p00", 2) + case("p04", 3) + later + moved, 47, window=4)[46]["outbreaks"]
    assert (outbreak["name"], outbreak["since"], outbreak["cases"], outbreak["confirmed"]) == (
        "Ash",
        day(3),
        9,
        2,
    )


def test_the_uk_links_cases_across_the_home_and_the_us_counts_only_residents_for_influenza():
    events = case("p00", 2) + case("p20", 3) + shifts("s0", [2]) + case("s0", 3)
    assert outbreaks(plans_of(events, 4, guidance="care-home-uk")[3]) == [
        ("influenza", "community", "default", 3)
    ]
    assert outbreaks(plans_of(events, 4, guidance="care-home-us")[3]) == []
