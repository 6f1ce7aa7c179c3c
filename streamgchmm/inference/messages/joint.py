"""Follows all of a person's illnesses together, to find the message that each chain gets from the others.

Five days of coughing are one piece of evidence about which disease it is, and not five. Messages passed day
by day between independent chains would count them five times, and end up sure of whichever disease began a
little ahead. So this runs forward and back over the *combinations* of `joint_layout`:

1. Forward, it filters the joint distribution of the chains' states. It assumes only that, given its own
   state, a chain's stage is independent of the other chains.
2. Back, it smooths that joint, which gives each chain's state on each day with hindsight.
3. It then finds the likelihoods under which each chain, by itself, reaches those same marginals. The
   predictive likelihoods of step 1 are the start, and iterative proportional fitting corrects them.

Each loop runs along a block of people, so that it vectorises.
"""

from typing import NamedTuple

import numpy as np

from streamgchmm.compiled import kernel, subroutine
from streamgchmm.inference.messages.evidence import LEAST_DIARY, weigh_diary
from streamgchmm.inference.messages.joint_layout import Layout, Numbers
from streamgchmm.model.course import CAUGHT, ESCAPED, LOOKS, UNEXPOSED, WELL
from streamgchmm.model.history import Doubles, Flags, Floats, Indices, Reports

BLOCK = 32  # people, so that a day's joint stays in the fastest cache
_LEAST = 1e-11  # of a stage's belief, as in the chains' own messages
_LEAST_JOINT = 1e-60  # far below anything that evidence can revive, and far above underflow
_FITTING_PASSES = 3  # more bring the test cases no nearer to enumeration
_NEGLIGIBLE = 0.02  # a change in a likelihood ratio that is not worth passing on


class Evidence(NamedTuple):
    """What is known of some people, a whole number of blocks, and of those whom they met."""

    present: Flags  # [day, person]
    reports: Reports  # [day, person, symptom]
    sheet: Flags  # [day, person] whether having no entry is evidence
    staff: Flags  # [person]
    shared: Indices  # [day, person] a row of `likelihood`, or -1 if each chain can weigh the day by itself
    likelihood: Doubles  # [row, combination]
    tests: Floats  # [day, stage, person] the likelihood of each chain's own tests
    spread: Floats  # [day, chain, person] as in `Beliefs`
    pressure: Floats  # [day, chain, person] as in `Beliefs`
    forward: Floats  # [person, stage] on the first day


class Chances(NamedTuple):
    """The chains' rates."""

    moves: Floats  # [move, person] apart from the night's exposure
    first: Floats  # [stage] on someone's first day
    answers: Doubles  # [chain, ...] as from `answer_chances`
    entries: Doubles  # [chain, ...] as from `entry_chances`


class Messages(NamedTuple):
    likelihood: Floats  # [day, state, person] with each chain's likeliest state at 1
    alone: Floats  # [day, state, person] P(no other chain shows in the diary | this state)
    exclusive: Floats  # [day, person] as in `Others`
    matters: Flags  # [day, person] whether any of this differs from what the chains find by themselves


class _Block(NamedTuple):
    """The working values. Each has a last axis for the people of one block."""

    predicted: Doubles  # [day, combination] given the earlier days
    joint: Doubles  # [day, combination] given that day too; after step 2, given all days
    change: Doubles  # [day, change] its chance that night
    mass: Doubles  # [day, state] a chain's own prediction
    diary: Doubles  # [day, state] the likelihood of a day with no symptom; 1 on a shared day
    local: Doubles  # [day, state] the likelihood of all of a chain's own evidence, that included
    weight: Doubles  # [day, state] `local`, times the message from the other chains
    before: Doubles  # [day, state] the marginal of `predicted`
    target: Doubles  # [day, state] the marginal of `joint`
    later: Doubles  # [day, state] the likelihood of the later days, in step 3
    belief: Doubles  # [stage]
    spare: Doubles  # [2, the more of stages and combinations]
    sums: Doubles  # [3]
    by_look: Doubles  # [look], for one person


def messages_between(layout: Layout, chances: Chances, seen: Evidence, hindsight: bool) -> Messages:
    """Without `hindsight` it stops after step 1, so that no day's messages know of a later day."""
    (days, people), stages, states = seen.present.shape, len(layout.state), len(layout.look)
    joint = len(layout.states)
    by_day = [(days, size) for size in (joint, joint, len(layout.changes) + 1, *[states] * 7)]
    shapes = (*by_day, (stages,), (2, max(stages, joint)), (3,))
    block = _Block._make((*(np.empty((*shape, BLOCK)) for shape in shapes), np.empty(len(LOOKS))))
    found = Messages(
        np.empty((days, states, people), np.float32),
        np.empty((days, states, people), np.float32),
        np.empty((days, people), np.float32),
        np.empty((days, people), np.bool_),
    )
    _pass_messages(layout, chances, seen, hindsight, block, found)
    return found


@subroutine
def _fill(rows: Doubles, value: float) -> None:
    for row in range(len(rows)):
        for n in range(BLOCK):
            rows[row, n] = value


@subroutine
def _add(total: Doubles, more: Doubles) -> None:
    for n in range(BLOCK):
        total[n] += more[n]


@subroutine
def _add_product(total: Doubles, one: Doubles, other: Doubles) -> None:
    for n in range(BLOCK):
        total[n] += one[n] * other[n]


@subroutine
def _normalise(rows: Doubles, total: Doubles, least: float) -> None:
    for n in range(BLOCK):
        total[n] = 0.0
    for row in range(len(rows)):
        _add(total, rows[row])
    for n in range(BLOCK):
        total[n] = 1 / total[n]
    for row in range(len(rows)):
        for n in range(BLOCK):
            rows[row, n] = max(rows[row, n] * total[n], least)


@subroutine
def _normalise_chains(rows: Doubles, first: Numbers, total: Doubles, least: float) -> None:
    for chain in range(len(first) - 1):
        _normalise(rows[first[chain] : first[chain + 1]], total, least)


@subroutine
def _by_state(layout: Layout, belief: Doubles, into: Doubles) -> None:
    _fill(into, 0.0)
    for stage in range(len(belief)):
        _add(into[layout.state[stage]], belief[stage])


@subroutine
def _marginals(layout: Layout, joint: Doubles, into: Doubles) -> None:
    _fill(into, 0.0)
    for combination in range(len(joint)):
        for chain in range(layout.states.shape[1]):
            _add(into[layout.states[combination, chain]], joint[combination])


@subroutine
def _carry(layout: Layout, change: Doubles, spare: Doubles, forward: bool) -> None:
    """Take `spare[0]` through one night, one chain at a time. The result is in `spare[chains % 2]`."""
    chains = layout.states.shape[1]
    for turn in range(chains):
        chain, known, found = turn if forward else chains - 1 - turn, spare[turn % 2], spare[1 - turn % 2]
        _fill(found, 0.0)
        for step in range(layout.first_step[chain], layout.first_step[chain + 1]):
            source, target = layout.steps[step, 1 - forward], layout.steps[step, 0 + forward]
            _add_product(found[target], known[source], change[layout.steps[step, 2]])


@subroutine
def _start(layout: Layout, forward: Floats, block: _Block, t: int, n: int) -> None:
    """Begin one person's day from chains that are independent."""
    mass = block.mass[t]
    for state in range(len(mass)):
        mass[state, n] = 0.0
    for stage in range(len(forward)):
        block.belief[stage, n] = max(forward[stage], _LEAST)
        mass[layout.state[stage], n] += block.belief[stage, n]
    for combination in range(len(layout.states)):
        chance = 1.0
        for chain in range(layout.states.shape[1]):
            chance *= mass[layout.states[combination, chain], n]
        block.predicted[t, combination, n] = chance


@subroutine
def _weigh_own(layout: Layout, chances: Chances, seen: Evidence, block: _Block, t: int, start: int) -> None:
    """Set `local`, from each chain's tests, the people who were met, and a diary that holds no symptom."""
    mass, diary, local = block.mass[t], block.diary[t], block.local[t]
    _by_state(layout, block.belief, mass)
    for chain in range(layout.states.shape[1]):
        spread = seen.spread[t, chain, start:]
        for stage in range(layout.first_stage[chain], layout.first_stage[chain + 1]):
            sheds, tests, belief = layout.sheds[stage], seen.tests[t, stage, start:], block.belief[stage]
            for n in range(BLOCK):
                belief[n] *= tests[n] * (1 - sheds + sheds * spread[n])
        for n in range(BLOCK):
            person = start + n
            entries = chances.entries[chain, np.intp(seen.sheet[t, person]), np.intp(seen.staff[person])]
            weigh_diary(seen.reports[t], person, chances.answers[chain], entries, block.by_look)
            for state in range(layout.first_state[chain], layout.first_state[chain + 1]):
                diary[state, n] = block.by_look[layout.look[state]] if seen.shared[t, person] < 0 else 1
    _by_state(layout, block.belief, local)
    for state in range(len(local)):
        for n in range(BLOCK):
            local[state, n] *= diary[state, n] / mass[state, n]


@subroutine
def _weigh_together(layout: Layout, seen: Evidence, block: _Block, t: int, start: int) -> None:
    """Take the day's evidence into the joint, and from there into each chain's belief."""
    joint, local, weight, before = block.joint[t], block.local[t], block.weight[t], block.before[t]
    for combination in range(len(joint)):
        for n in range(BLOCK):
            joint[combination, n] = block.predicted[t, combination, n]
        for chain in range(layout.states.shape[1]):
            own = local[layout.states[combination, chain]]
            for n in range(BLOCK):
                joint[combination, n] *= own[n]
    for n in range(BLOCK):
        row = seen.shared[t, start + n]
        for combination in range(len(joint) if row >= 0 else 0):
            joint[combination, n] *= seen.likelihood[row, combination]
    _normalise(joint, block.sums[0], _LEAST_JOINT)
    _marginals(layout, block.predicted[t], before)
    _marginals(layout, joint, weight)
    for state in range(len(weight)):
        for n in range(BLOCK):
            weight[state, n] /= before[state, n]
    for stage in range(len(block.belief)):
        state = layout.state[stage]
        for n in range(BLOCK):
            block.belief[stage, n] *= weight[state, n] * block.diary[t, state, n] / local[state, n]


@subroutine
def _night(layout: Layout, chances: Chances, seen: Evidence, block: _Block, t: int, start: int) -> None:
    """Move each chain's belief on to the next day, and the joint with it."""
    belief, change, exposure = block.belief, block.change[t], block.sums
    following, mass = block.spare[0], block.spare[1]
    _by_state(layout, belief, mass)
    _fill(following, 0.0)
    _fill(change, 0.0)
    for chain in range(layout.states.shape[1]):
        pressure = seen.pressure[t, chain, start:]
        for n in range(BLOCK):
            exposure[UNEXPOSED, n], exposure[ESCAPED, n] = 1.0, 1 / (1.0 + pressure[n])
            exposure[CAUGHT, n] = pressure[n] * exposure[ESCAPED, n]
        for move in range(layout.first_move[chain], layout.first_move[chain + 1]):
            source, target = belief[layout.moves[move, 0]], following[layout.moves[move, 1]]
            night, changed = exposure[layout.moves[move, 2]], change[layout.moves[move, 3]]
            chance = chances.moves[move, start:]
            for n in range(BLOCK):
                flow = source[n] * chance[n] * night[n]
                target[n] += flow
                changed[n] += flow
    _fill(belief, 0.0)
    for stage in range(len(belief)):
        _add(belief[stage], following[stage])
    _normalise_chains(belief, layout.first_stage, exposure[0], _LEAST)
    for number in range(len(layout.changes)):
        for n in range(BLOCK):
            change[number, n] /= mass[layout.changes[number, 0], n]
    _fill(change[len(layout.changes) :], 1.0)

    for combination in range(len(layout.states)):
        for n in range(BLOCK):
            block.spare[0, combination, n] = block.joint[t, combination, n]
    _carry(layout, change, block.spare, True)
    predicted = block.spare[layout.states.shape[1] % 2]
    for combination in range(len(layout.states)):
        for n in range(BLOCK):
            block.predicted[t + 1, combination, n] = max(predicted[combination, n], _LEAST_JOINT)


@subroutine
def _smooth(layout: Layout, present: Flags, block: _Block, t: int) -> None:
    """Give day t's joint the hindsight that the next day's has. None passes through an absence."""
    joint = block.joint
    for combination in range(len(layout.states)):
        for n in range(BLOCK):
            block.spare[0, combination, n] = (
                joint[t + 1, combination, n] / block.predicted[t + 1, combination, n]
            )
    _carry(layout, block.change[t], block.spare, False)
    later = block.spare[layout.states.shape[1] % 2]
    for combination in range(len(layout.states)):
        for n in range(BLOCK):
            joint[t, combination, n] *= later[combination, n] if present[n] else 1.0
    _normalise(joint[t], block.sums[0], _LEAST_JOINT)


@subroutine
def _overlaps(layout: Layout, block: _Block, found: Messages, t: int, start: int) -> None:
    """Set how often a chain is the only one to show, and how far the diseases exclude each other."""
    joint, marginal, alone = block.joint[t], block.target[t], block.spare[0]
    some, none, total = block.sums[0], block.sums[1], block.sums[2]
    _fill(alone, 0.0)
    _fill(block.sums, 0.0)
    for combination in range(len(joint)):
        showing = infectious = 0
        for state in layout.states[combination]:
            showing += layout.look[state] != WELL
            infectious += layout.infectious[state]
        for state in layout.states[combination]:
            if showing == (layout.look[state] != WELL):
                _add(alone[state], joint[combination])
        if infectious:
            _add(some, joint[combination])
    for state in range(len(marginal)):
        for n in range(BLOCK):
            found.alone[t, state, start + n] = alone[state, n] / marginal[state, n]
    for n in range(BLOCK):
        none[n] = 1.0
        for chain in range(layout.states.shape[1]):
            risk = 0.0
            for state in range(layout.first_state[chain], layout.first_state[chain + 1]):
                risk += layout.infectious[state] * marginal[state, n]
            none[n], total[n] = none[n] * (1 - risk), total[n] + risk
        gained, room = some[n] - (1 - none[n]), min(total[n], 1) - (1 - none[n])
        found.exclusive[t, start + n] = min(max(gained / max(room, 1e-9), 0), 1)
        found.matters[t, start + n] = gained > _NEGLIGIBLE / 10


@subroutine
def _fit(layout: Layout, present: Flags, block: _Block, start: int) -> None:
    """One pass of proportional fitting: set each day's `weight` in turn, so that it meets its `target`."""
    weight, later, changes, days = block.weight, block.later, layout.changes, len(present)
    ahead, today = block.spare[0, : len(layout.look)], block.spare[1]
    _fill(later[days - 1], 1.0)
    for t in range(days - 2, -1, -1):
        _fill(later[t], 0.0)
        for number in range(len(changes)):
            total, chance, state = later[t, changes[number, 0]], block.change[t, number], changes[number, 1]
            for n in range(BLOCK):
                total[n] += (
                    chance[n] * weight[t + 1, state, n] * later[t + 1, state, n]
                    if present[t, start + n]
                    else chance[n]
                )
        _normalise_chains(later[t], layout.first_state, block.sums[0], _LEAST_JOINT)
    for t in range(days):
        for state in range(len(ahead)):
            for n in range(BLOCK):
                continues = t > 0 and present[t - 1, start + n]
                prediction = max(ahead[state, n], _LEAST) if continues else block.mass[t, state, n]
                # Where a combination was left out, the chain's own prediction is the better one.
                wanted = block.target[t, state, n] * block.mass[t, state, n] / block.before[t, state, n]
                today[state, n] = wanted / later[t, state, n]
                weight[t, state, n] = today[state, n] / prediction
        _fill(ahead, 0.0)
        _normalise_chains(today, layout.first_state, block.sums[0], _LEAST_JOINT)
        for number in range(len(changes) if t + 1 < days else 0):
            _add_product(ahead[changes[number, 1]], today[changes[number, 0]], block.change[t, number])


@subroutine
def _send(layout: Layout, seen: Evidence, block: _Block, found: Messages, t: int, start: int) -> None:
    """Set each chain's likelihoods, and whether they differ from those that it would find by itself."""
    message, most, least, likeliest = block.spare[0], block.sums[0], block.sums[1], block.sums[2]
    for chain in range(layout.states.shape[1]):
        for n in range(BLOCK):
            most[n], least[n], likeliest[n] = 0.0, np.inf, 0.0
        for state in range(layout.first_state[chain], layout.first_state[chain + 1]):
            for n in range(BLOCK):
                from_others = block.weight[t, state, n] / block.local[t, state, n]
                most[n], least[n] = max(most[n], from_others), min(least[n], from_others)
                message[state, n] = from_others * block.diary[t, state, n]
                likeliest[n] = max(likeliest[n], message[state, n])
        for n in range(BLOCK):
            differs = most[n] > (1 + _NEGLIGIBLE) * least[n]
            found.matters[t, start + n] |= differs | (seen.shared[t, start + n] >= 0)
        for state in range(layout.first_state[chain], layout.first_state[chain + 1]):
            for n in range(BLOCK):
                found.likelihood[t, state, start + n] = max(message[state, n] / likeliest[n], LEAST_DIARY)


@kernel
def _pass_messages(
    layout: Layout, chances: Chances, seen: Evidence, hindsight: bool, block: _Block, found: Messages
) -> None:
    days, people = seen.present.shape
    for start in range(0, people, BLOCK):
        for t in range(days):
            for n in range(BLOCK):
                if t == 0 or not seen.present[t - 1, start + n]:
                    _start(layout, seen.forward[start + n] if t == 0 else chances.first, block, t, n)
            _weigh_own(layout, chances, seen, block, t, start)
            _weigh_together(layout, seen, block, t, start)
            if t + 1 < days:
                _night(layout, chances, seen, block, t, start)
        for t in range(days - 1, -1, -1):
            if hindsight and t + 1 < days:
                _smooth(layout, seen.present[t, start:], block, t)
            _marginals(layout, block.joint[t], block.target[t])
            _overlaps(layout, block, found, t, start)
        for _ in range(_FITTING_PASSES if hindsight else 0):
            _fit(layout, seen.present, block, start)
        for t in range(days):
            _send(layout, seen, block, found, t, start)
