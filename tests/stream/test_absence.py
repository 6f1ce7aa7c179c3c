"""Someone who is away meets nobody here, and their illness runs on."""

import pytest

from tests.support.engine import Worker, contact, day, event, replay, report

ROSTER = [event("person", 0, f"r{n}", places={"wing": "Ash", "room": n // 2}) for n in range(24)]
COLD = [event("symptoms", 0, "r20", symptoms={"fever": False, "cough": True})]
CASE = [report(3, "r0", True), report(4, "r0", True), event("test", 4, "r0", positive=True, kind="pcr")]


def home(*events, last=7):
    events = sorted([*ROSTER, *COLD, *events], key=lambda each: each["day"])
    return replay([*events, event("close", last)], disease="covid", refit_every=0)


def away(first, last, person="r0"):
    return [event("away", first, person, until=day(last))]


def discharged(first, last, person="r0"):
    return [event("leave", first - 1, person), event("person", last + 1, person)]


ABSENCES = pytest.mark.parametrize("absence", [away, discharged])


@ABSENCES
def test_an_illness_runs_on_during_an_absence(absence):
    back = event("symptoms", 6, "r0", symptoms={"fever": False, "cough": True})
    stayed, went = (home(*CASE, *trip, back).on(6)["r0"]["risk"] for trip in ([], absence(5, 5)))
    assert 0.7 < stayed <= went < stayed + 0.2


@ABSENCES
def test_a_test_taken_while_away_counts(absence):
    swab = event("test", 5, "r0", positive=True, kind="pcr")
    assert home(*absence(2, 5), swab).on(6)["r0"]["risk"] > 10 * home(*absence(2, 5)).on(6)["r0"]["risk"]


def test_someone_away_is_not_taken_to_be_well_and_infects_nobody_here():
    met = [contact(number, "r0", "r9") for number in range(3, 7)]
    here, gone = home(*CASE, *met).on(7), home(*CASE, *met, *away(1, 9)).on(7)
    assert gone["r0"]["risk"] > 2 * here["r0"]["risk"]
    for other in ("r1", "r9"):
        assert gone[other]["incubating"] < here[other]["incubating"] / 4


def test_another_away_ends_one_with_no_last_day():
    ended = home(*CASE, event("away", 2, "r0"), event("away", 4, "r0", until=day(4)))
    assert ended.finals == home(*CASE, *away(2, 4)).finals


@pytest.mark.parametrize("what", ["away", "isolate", "leave"])
def test_a_retraction_undoes_it(what):
    def risks(*mistake):
        worker = Worker(disease="covid", refit_every=0).send([*ROSTER, *COLD, *CASE, *mistake[:1]])
        worker.send([event("close", 5)]).restart().send([*mistake[1:], event("close", 6)])
        return {person: record["tomorrow"] for person, record in worker.on(6).items()}

    mistake = event(what, 4, "r0")
    assert risks(mistake, event("retract", 4, "r0", what=what)) == pytest.approx(risks(), abs=1e-4)
    assert risks(mistake) != pytest.approx(risks(), abs=0.01)


@ABSENCES
def test_a_restart_during_an_absence_changes_nothing(absence):
    events = sorted([*ROSTER, *COLD, *CASE, *absence(5, 6), event("close", 5)], key=lambda each: each["day"])
    worker = Worker(disease="covid")
    for each in events[len(ROSTER) :]:
        worker.send([*ROSTER, each] if each is COLD[0] else [each]).restart()
    assert worker.end().finals == replay(events, disease="covid").finals
