"""How well risks match the truth. Infection is rare, so no score means much without its baseline."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from streamgchmm.model.history import Doubles, Flags

_THRESHOLD = 0.5
_SUREST = 1e-6  # one rounded 0 or 1 that is wrong must not make the log loss infinite
_BAND_EDGES = (0.0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)


class Scores(NamedTuple):
    """None where the score is undefined, as recall is when nobody was infectious."""

    accuracy: float
    recall: float | None
    precision: float | None
    average_precision: float | None
    auc: float | None
    log_loss: float
    brier: float


class Band(Struct):
    """The person-days whose risk is from `low` up to `high`."""

    low: float
    high: float
    person_days: int
    mean_risk: float
    infectious: float  # the share that was


def score(truth: ArrayLike, risk: ArrayLike) -> Scores:
    """The scores of risks against the truth, given in the same shape."""
    ill, chance = np.asarray(truth, np.bool_).ravel(), np.asarray(risk, np.float64).ravel()
    flagged = chance > _THRESHOLD
    hits = int((flagged & ill).sum())
    average_precision, auc = _ranking(ill, chance)
    return Scores(
        accuracy=float((flagged == ill).mean()),
        recall=hits / int(ill.sum()) if ill.any() else None,
        precision=hits / int(flagged.sum()) if flagged.any() else None,
        average_precision=average_precision,
        auc=auc,
        log_loss=float(-np.log(np.maximum(np.where(ill, chance, 1 - chance), _SUREST)).mean()),
        brier=float(((chance - ill) ** 2).mean()),
    )


def baseline(truth: ArrayLike) -> Scores:
    """The scores of giving everyone the base rate. Its precision is that of flagging anyone at all."""
    base_rate = float(np.mean(np.asarray(truth, np.bool_)))
    return score(truth, np.full(np.shape(truth), base_rate))._replace(precision=base_rate)


def calibration_table(truth: Flags, risk: Doubles) -> list[Band]:
    """The bands of risk that hold anyone. They are narrow at the low end, where most people are."""
    band = np.digitize(risk, _BAND_EDGES[1:-1])
    counts, risks, cases = (np.bincount(band, weights) for weights in (None, risk, truth))
    return [
        Band(_BAND_EDGES[k], _BAND_EDGES[k + 1], int(count), float(risks[k] / count), float(cases[k] / count))
        for k, count in enumerate(counts)
        if count
    ]


def _ranking(ill: Flags, chance: Doubles) -> tuple[float | None, float | None]:
    """Average precision and the area under the ROC curve. Equal risks share one threshold."""
    if not ill.any():
        return None, None
    _, level = np.unique(-chance, return_inverse=True)
    cases, others = np.bincount(level, ill), np.bincount(level, ~ill)
    found, false_alarms = cases.cumsum(), others.cumsum()
    average_precision = float((cases * found / (found + false_alarms)).sum() / found[-1])
    if ill.all():
        return average_precision, None
    return average_precision, float((others * (found - cases / 2)).sum() / found[-1] / false_alarms[-1])
