"""Where each disease's pieces stand among a community's: `disease/NAME/learner`, and so on."""

from urllib.parse import quote

from msgspec import Struct

from streamgchmm.model.chains import setting_for
from streamgchmm.model.disease import GENERIC, Disease
from streamgchmm.stream.state.checkpoint import unpack

INDEX = "diseases"
COLDS = "colds/"  # the folder of the chain for colds


class Index(Struct):
    diseases: list[str]  # their names, in the setting's order
    restarted: list[str]  # the folders of the chains that have begun afresh since the last close


class _Model(Struct):
    disease: Disease | None = None


class _Learner(Struct):
    model: _Model


def folder_of(disease: str) -> str:
    return f"disease/{quote(disease, safe='')}/"


def take_folder(pieces: dict[str, bytes], folder: str) -> dict[str, bytes]:
    """Take a folder's pieces out, under their names within it."""
    return {key.removeprefix(folder): pieces.pop(key) for key in list(pieces) if key.startswith(folder)}


def disease_in(learner: bytes) -> Disease | None:
    return unpack(learner, _Learner).model.disease


def stored_setting(pieces: dict[str, bytes]) -> str:
    """A `disease` setting for what a community's pieces, of any version, were following."""
    if INDEX in pieces:
        learners = [pieces[folder_of(name) + "learner"] for name in unpack(pieces[INDEX], Index).diseases]
    elif "learner" in pieces:
        learners = [pieces["learner"]]
    else:
        return GENERIC
    return setting_for([disease for disease in map(disease_in, learners) if disease])
