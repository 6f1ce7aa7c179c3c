"""Brings a community's pieces from an earlier format to today's.

Version 1 knew two stages. It kept each belief as odds, and any convalescence in the calibrator.
Every other piece has only gained fields with defaults.

Versions 1 and 2 followed one disease. Its pieces stood among the community's own, and its alarm among those
whom the plan listed.
"""

import numpy as np
from msgspec import Struct

from streamgchmm.advice.outbreak import Watch
from streamgchmm.inference.learning.learner import Learner
from streamgchmm.inference.learning.transmission import Transmission
from streamgchmm.inference.messages.beliefs import chance_of
from streamgchmm.model.course import generic_course
from streamgchmm.model.disease import GENERIC
from streamgchmm.model.record import Convalescence
from streamgchmm.stream.state.checkpoint import pack, unpack, version_of
from streamgchmm.stream.state.disease_pieces import INDEX, Index, disease_in, folder_of
from streamgchmm.stream.window.tracking import SavedBeliefs


class _Calibrator1(Struct):
    convalescence: Convalescence | None = None


class _Beliefs1(Struct):
    forward: np.ndarray
    evidence: np.ndarray
    own: np.ndarray
    spread: np.ndarray
    pressure: np.ndarray
    messages: np.ndarray


class _Progress2(Struct):
    restarted: bool = False


class _Followed2(Struct):
    alarm: bool = False


def migrate(pieces: dict[str, bytes]) -> list[str]:
    """Replace the pieces whose form or key has changed, and return the keys that are no longer used.

    The caller must delete those, and store the disease's pieces again, all in one commit.
    """
    if INDEX in pieces:
        return []
    if version_of(pieces["learner"]) == 1:
        _add_stages(pieces)
    name = disease.name if (disease := disease_in(pieces["learner"])) else GENERIC
    folder, moved = (
        folder_of(name),
        ["learner", "calibrator", *(key for key in pieces if key.startswith("beliefs/"))],
    )
    pieces |= {folder + key: pieces.pop(key) for key in moved}
    alarm = "followed" in pieces and unpack(pieces["followed"], _Followed2).alarm
    pieces[folder + "watch"] = pack(Watch(alarm))
    pieces[folder + "transmission"] = pack(Transmission())
    pieces[INDEX] = pack(Index([name], [folder] * unpack(pieces["progress"], _Progress2).restarted))
    return moved


def _add_stages(pieces: dict[str, bytes]) -> None:
    learner = unpack(pieces["learner"], Learner)
    if stage := unpack(pieces["calibrator"], _Calibrator1).convalescence:
        learner = learner.on_course(stage.added_to(learner.model))
    pieces["learner"] = pack(learner)
    if stage:  # the beliefs below are only a start for the new stages
        pieces["progress"] = pack(unpack(pieces["progress"], dict) | {"rework": True})
    for key in [key for key in pieces if key.startswith("beliefs/")]:
        old = unpack(pieces[key], _Beliefs1)
        odds = old.forward.astype(np.float64)
        forward = np.array([(odds > 0) / (1 + odds), chance_of(odds)], np.float32)
        if stage:
            forward = learner.model.recast(forward, generic_course())
        risk = chance_of(odds * old.evidence * old.own * old.spread).astype(np.float32)
        pieces[key] = pack(SavedBeliefs(forward, old.spread, old.pressure, risk, 0 * risk, old.messages))
