import gc
import random
import sys

from tests.support.engine import Worker, contact, event, moment, report


def memory(root):
    """The bytes in the objects that the engine holds, apart from code."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not callable(item):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return total


def test_memory_and_checkpoint_stay_flat_over_1000_days_of_coming_and_going():
    rng, worker, sizes = random.Random(0), Worker(), {}
    for number in range(1000):
        here = [f"resident-{n:04}" for n in range(number, number + 30)]
        events = [
            event("person", number, here[-1], covariates={"age": rng.randrange(90), "ward": rng.choice("ab")})
        ]
        events += [contact(number, *rng.sample(here, 2)) for _ in range(60)]
        events += [report(number, person, ill=rng.random() < 0.05) for person in rng.sample(here, 15)]
        events += [event("test", number, here[9], positive=rng.random() < 0.1)]
        events += [event("symptoms", number, here[5], symptoms={f"passing-{number // 10}": True})]
        events += [event("leave", number, here[0])] * (number % 2)
        worker.send(events, now=moment(number))
        if number in (500, 999):
            sizes[number] = memory(worker.engine), sum(map(len, worker.store.values())), len(worker.store)
        if number % 100 == 50:
            worker.restart()
    assert (len(worker.closed), worker.reasons) == (998, [])
    assert all(late < 1.05 * early for early, late in zip(sizes[500], sizes[999], strict=True)), sizes
