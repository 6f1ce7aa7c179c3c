"""Every method, link and reading of `fit` on reference data with a known truth.

python -m benchmarks.fit_methods DATA
"""

import argparse
import itertools
import json
from pathlib import Path
from typing import get_args

import numpy as np

from streamgchmm import InputOptions, Options, fit, load
from streamgchmm.model.options import ContactRate, Link, Method
from streamgchmm.study.scores import score
from streamgchmm.transport.files.truth import read_truth


def truth_of(folder):
    rows = read_truth(folder / "truth.csv.gz", InputOptions(), lambda _: Options())
    return {(person, day): infectious for _, person, day, infectious in rows}


def scored(result, truth):
    pairs = [(truth[r.person, r.day], r.risk) for r in result.records() if (r.person, r.day) in truth]
    infectious, risk = map(np.array, zip(*pairs, strict=True))
    return score(infectious, risk)


def dorm84(folder):
    dataset, truth = load(folder / "events.jsonl.gz"), truth_of(folder)
    print("dorm84, the worst of both links and both readings\n\n| Method | Accuracy | AP |\n|---|---|---|")
    for method in get_args(Method):
        variants = itertools.product(get_args(Link), get_args(ContactRate))
        scores = [scored(fit(dataset, method=method, link=k, contact_rate=c), truth) for k, c in variants]
        accuracy, precision = min(s.accuracy for s in scores), min(s.average_precision for s in scores)
        print(f"| `{method}` | {accuracy:.4f} | {precision:.3f} |")


def roommates(folder):
    dataset, truth = load(folder / "events.jsonl.gz"), truth_of(folder)
    true = json.loads((folder / "model.jsonl").read_text())["coefficients"]
    print("\nroommates, with each rate's largest miss of a coefficient\n")
    print("| Method | AP | Log loss | Recovery | Outside | Contact |\n|---|---|---|---|---|---|")
    for method in get_args(Method):
        result = fit(dataset, method=method)
        found, scores = result.model["coefficients"], scored(result, truth)
        misses = [max(abs(found[rate].get(term, 0) - c) for term, c in true[rate].items()) for rate in found]
        cells = [f"{scores.average_precision:.3f}", f"{scores.log_loss:.4f}", *(f"{m:.2f}" for m in misses)]
        print(f"| `{method}` | {' | '.join(cells)} |" + ("" if result.converged else " not converged"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds dorm84 and roommates")
    data = parser.parse_args().data
    dorm84(data / "dorm84")
    roommates(data / "roommates")
