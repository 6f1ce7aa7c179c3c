"""The coupled chains against one hidden Markov model over every stage of every illness."""

import itertools
from functools import reduce

import numpy as np
import pytest

from streamgchmm.inference.messages import coupling, joint_evidence
from streamgchmm.inference.messages.coupling import chance_of_any, smooth_together
from streamgchmm.inference.sampling.sampler import Sampler, sampled_risk
from streamgchmm.model.chains import chains_of
from streamgchmm.model.course import course_of, transitions
from streamgchmm.model.disease import Disease, Durations, OtherIllness
from streamgchmm.model.history import ANY_DISEASE, NOBODY, Contacts, Covariates, Day, History, Rates
from streamgchmm.model.history import Tests as Results
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model

SYMPTOMS = ("cough", "diarrhoea", "fever", "runny_nose", "vomiting")
BACKGROUND = 0.01


@pytest.fixture(autouse=True)
def _independent_days(monkeypatch):
    """As the enumeration takes them. The weight of a repeated answer has a test of its own."""
    monkeypatch.setattr(joint_evidence, "_REPEAT_WEIGHT", 1.0)


def history_of(diaries, results=(), pairs=(), sheet=True):
    """`diaries` has a word for each person and day, "cf" for cough and fever, or "-" for no entry."""
    entries, days = [diary.split() for diary in diaries], []
    for t, words in enumerate(zip(*entries, strict=True)):
        reports = [[-1 if word == "-" else name[0] in word for name in SYMPTOMS] for word in words]
        person, disease, positive = np.array([r[1:] for r in results if r[0] == t], np.int32).reshape(-1, 3).T
        accuracy = np.full(len(person), 0.95), np.full(len(person), 0.999)
        tests = Results(person, positive > 0, *accuracy, person < 0, disease)
        contacts = Contacts.between(*zip(*pairs, strict=True))
        present = np.ones(len(words), np.bool_)
        days.append(
            Day(739_000 + t, present, np.array(reports, np.int8), tests, contacts, NOBODY, sheet=sheet)
        )
    return History(days, SYMPTOMS, Covariates((), np.zeros((len(diaries), 0), np.float32)))


def preset_rates(history, setting):
    models = [Model.before_data(chain) for chain in chains_of(Options(disease=setting))]
    return [model.rates(SYMPTOMS, history.covariates) for model in models]


def small_rates(people):
    """Two look-alike diseases of three stages, and colds of two: few enough to enumerate for two people."""

    def chain(name, added, outside, contact, immune):
        days = Durations(latent=0, ill=2, immune=immune)
        course = course_of(Disease(name=name, days=days, other_illness=OtherIllness(per_day=0)))
        own = (np.full(people, rate, np.float32) for rate in (0.25, outside, contact))
        return Rates(
            *own, False, outside, 1 - (1 - BACKGROUND) * (1 - np.array([[0] * 5, [*added, 0.01]])), course
        )

    return [
        chain("one", [0.7, 0.02, 0.5, 0.5], 0.003, 0.2, 100),
        chain("other", [0.6, 0.02, 0.4, 0.55], 0.003, 0.2, 100),
        chain("colds", [0.4, 0.02, 0.05, 0.65], 0.01, 0.02, 0),
    ]


def exact(history, rates):
    """[day, disease and then any, person] P(infectious | everything), from the model's definition."""
    people, chains = range(history.people), [each.chain() for each in rates]
    axes = list(itertools.product(people, range(len(rates))))
    stage = dict(
        zip(axes, np.indices([len(chains[c].first) for _, c in axes]).reshape(len(axes), -1), strict=True)
    )

    def seen(day, n):
        looks = [each.course.look[stage[n, c]] for c, each in enumerate(rates)]
        background = rates[-1].symptoms[0]
        free = [(1 - each.symptoms[look]) / (1 - background) for each, look in zip(rates, looks, strict=True)]
        having, report = 1 - (1 - background) * np.prod(free, axis=0), day.reports[n]
        weight = np.where(report == 1, having, np.where(report == 0, 1 - having, 1)).prod(axis=1)
        if day.sheet:
            noticed = rates[0].noticed[0][np.array(looks)].max(axis=0)
            weight *= noticed if (report >= 0).any() else 1 - noticed * (1 - (1 - having).prod(axis=1))
        for person, positive, hit, specificity, _, disease in zip(*day.tests, strict=True):
            about = range(len(rates) - 1) if disease == ANY_DISEASE else [disease]
            like = np.array([rates[c].course.positivity(False)[stage[n, c]] for c in about])
            negative = specificity * (1 - like * (1 - (1 - hit) / specificity)).prod(axis=0)
            weight *= 1 if person != n else 1 - negative if positive else negative
        return weight

    def night(day):
        matrix = 1.0
        for n, c in axes:
            escape, own = 1 - float(rates[c].outside[n]), rates[c]
            for a, b in zip(day.contacts.a, day.contacts.b, strict=True):
                if n in (a, b):
                    escape = escape * (1 - chains[c].sheds[stage[a + b - n, c]] * own.contact[n])
            silent = own.silent[n] if len(own.silent) else 0
            spared, caught = (
                transitions(chains[c], own.recovery[n], silent, chance)[np.ix_(stage[n, c], stage[n, c])]
                for chance in (0, 1)
            )
            matrix = matrix * (caught + np.reshape(escape, (-1, 1)) * (spared - caught))
        return matrix

    evidence = [np.prod([seen(day, n) for n in people], axis=0) for day in history.days]
    matrix = night(history.days[0])
    forward = [reduce(np.multiply, (chains[c].first[stage[n, c]] for n, c in axes)) * evidence[0]]
    backward = [np.ones(len(matrix))]
    for t in range(1, len(evidence)):
        forward.append(forward[-1] @ matrix * evidence[t])
        backward.insert(0, matrix @ (backward[0] * evidence[-t]))
    posterior = np.array(forward) * backward / (forward[0] @ backward[0])
    ill = np.array(
        [[each.course.infectious[stage[n, c]] for n in people] for c, each in enumerate(rates[:-1])]
    )
    return np.einsum("tk,dnk->tdn", posterior, np.concatenate([ill, [ill.any(axis=0)]]))


def found(history, rates):
    chains = smooth_together(history, rates, tolerance=1e-6)
    assert all(smoothed.residual < 1e-6 for _, smoothed in chains)
    risks = np.array([[day.risk for day in smoothed.days] for _, smoothed in chains[:-1]], float).swapaxes(
        0, 1
    )
    some = [chance_of_any(risk, day.others) for risk, day in zip(risks, chains[0][0].days, strict=True)]
    return np.concatenate([risks, np.array(some)[:, None]], axis=1)


ONE_PERSON = {
    "an illness that could be either": ("- - cf cfr cr cf c", ()),
    "a positive on its third day": ("- - cf cfr cr cf c", [(4, 0, 1, 1)]),
    "a negative for the likelier": ("- - cf cfr cr cf c", [(3, 0, 0, 0)]),
    "a panel with two positives": ("- - cf cfr cr cf c", [(3, 0, 0, 1), (3, 0, 1, 1)]),
    "a positive that names no disease": ("- - - cf cfr - cr", [(4, 0, ANY_DISEASE, 1)]),
    "such a positive in someone well": ("- - - - -", [(3, 0, ANY_DISEASE, 1)]),
    "a cold": ("- r r - rc r -", ()),
    "an illness that is over": ("- cf cf cfr - - - - - -", ()),
}


@pytest.mark.parametrize("sheet", [True, False])
@pytest.mark.parametrize("case", ONE_PERSON)
def test_influenza_and_covid_in_one_person_are_close_to_enumeration(case, sheet):
    diary, results = ONE_PERSON[case]
    history = history_of([diary], results, sheet=sheet)
    rates = preset_rates(history, "influenza,covid")
    gap = abs(found(history, rates) - exact(history, rates))
    assert gap[-1].max() < 0.02  # the newest day, which is the one that is published
    assert gap.max() < 0.1


TWO_PEOPLE = {
    "both ill and nobody swabbed": (["- cf cf cfr c - -", "- - - cf cr cf cf"], ()),
    "the first is confirmed": (["- cf cf cfr c - -", "- - - cf cr cf cf"], [(2, 0, 1, 1)]),
    "each has another": (["- cf cf cfr c - -", "- - - cf cr cf cf"], [(2, 0, 1, 1), (5, 1, 0, 1)]),
    "one stays well": (["- cf cf cfr c - -", "- - - - - - -"], ()),
}


@pytest.mark.parametrize("case", TWO_PEOPLE)
def test_look_alike_diseases_in_two_roommates_are_close_to_enumeration(case):
    history, rates = history_of(*TWO_PEOPLE[case], pairs=[(0, 1)]), small_rates(2)
    gap = abs(found(history, rates) - exact(history, rates))
    # Two people who meet every night are a tight loop, which messages between people also get only roughly.
    assert gap.mean() < 0.07
    assert gap.max() < 0.25


def test_the_rounds_close_in_on_their_answer_without_swinging(monkeypatch):
    history, rates = history_of(*TWO_PEOPLE["both ill and nobody swabbed"], pairs=[(0, 1)]), small_rates(2)
    moves = []
    for rounds in range(2, 8):
        monkeypatch.setattr(coupling, "_MOST_ROUNDS", rounds)
        moves.append(
            max(smoothed.residual for _, smoothed in smooth_together(history, rates, tolerance=1e-7))
        )
    assert moves == sorted(moves, reverse=True) and moves[-1] < moves[0] / 100


def test_the_sampler_sees_what_the_messages_do_and_counts_an_entry_only_for_the_illness_that_explains_it():
    history = history_of(["- - cf cfr cr cf c"], [(4, 0, 1, 1), (4, 0, 0, 0)])
    rates, rng = preset_rates(history, "influenza,covid"), np.random.default_rng(0)
    coughs = []
    for (own, smoothed), each in zip(smooth_together(history, rates), rates, strict=True):
        risk = np.array([day.risk for day in smoothed.days])
        assert sampled_risk(own, each, 2000, rng) == pytest.approx(risk, abs=0.05)
        sampler = Sampler(own, each.course, rng)
        coughs.append(
            np.mean([sampler.sweep(each) or sampler.count().symptoms[0, :, 0] for _ in range(100)], axis=0)
        )
    influenza, covid, colds = coughs
    assert covid[1:].sum() > 4 and influenza.sum() < 0.5 and colds.sum() < 0.5


def test_leaving_out_those_with_only_background_symptoms_hardly_moves_a_risk(monkeypatch):
    rng = np.random.default_rng(0)
    diaries = [
        " ".join(rng.choice(["0", "c", "r", "f", "d"], 8, p=[0.88, 0.03, 0.03, 0.03, 0.03]))
        for _ in range(40)
    ]
    history = history_of([*diaries, "0 0 0 cf cfr cr cf c"], sheet=False)
    rates = preset_rates(history, "winter")
    followed = smooth_together(history, rates)[0][0].days[-1].others.people
    assert 40 in followed and len(followed) < 10
    quick = found(history, rates)
    monkeypatch.setattr(coupling, "contested", lambda days, rates, beliefs, people: people >= 0)
    assert quick == pytest.approx(found(history, rates), abs=0.01)


def test_a_large_community_is_coupled_in_parts_with_the_same_result(monkeypatch):
    history = history_of(["- - - cf cfr", "cf cr - - -", "- - d dv -", "- - - - r"], [(3, 2, ANY_DISEASE, 1)])
    rates = preset_rates(history, "winter")
    whole = found(history, rates)
    monkeypatch.setattr(coupling, "_PERSON_DAYS", 8)
    assert found(history, rates) == pytest.approx(whole, abs=0.01)


def test_the_same_symptoms_day_after_day_do_not_make_the_model_sure_which_disease_it_is(monkeypatch):
    history = history_of(["- cf cf cf cf cf"])
    rates = preset_rates(history, "influenza,covid")
    independent = found(history, rates)[-1, :, 0]
    monkeypatch.undo()
    _, covid, either = found(history, rates)[-1, :, 0]
    assert covid > 1.5 * independent[1] and either == pytest.approx(independent[2], abs=0.05)
