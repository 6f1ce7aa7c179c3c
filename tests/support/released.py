"""State and outputs that the releases wrote. The scripts in `tests/stream/released` say what is in them."""

import json
import lzma
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import msgpack
import numpy as np
import pytest

from tests.support.tools import require

RELEASE = "48753a3"
TIGHT = 1e-4  # where no refit intervenes, the stored model and beliefs decide every figure


@cache
def version_1():
    return _fixture("version-1.xz")


@cache
def version_2():
    return _fixture("version-2.xz")


def _fixture(name):
    return msgpack.unpackb(
        lzma.decompress((Path(__file__).parents[1] / "stream/released" / name).read_bytes())
    )


def released_code():
    """A folder with that commit's package. It is kept, so that its kernels are compiled only once."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamgchmm" / RELEASE
    if not folder.is_dir():
        command = [require("git"), "archive", RELEASE, "streamgchmm"]
        archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        if archive.returncode:
            pytest.skip(f"this checkout's history lacks commit {RELEASE}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.mkdtemp(dir=folder.parent)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        Path(scratch).rename(folder)
    return folder


def records(lines):
    return [json.loads(line) for line in lines.splitlines()]


def later_events():
    return records(version_1()["later"])


def assert_carries_on(outputs, run):
    """Compare records, by output, with those of the release's run: frozen, refits or from_model."""
    released = {name: records(lines) for name, lines in version_1()["outputs"][run].items()}
    for name in ("summary", "model"):
        assert sorted(map(_place, outputs[name])) == sorted(map(_place, released[name]))
    assert [record["reason"] for record in outputs["rejected"]] == [r["reason"] for r in released["rejected"]]
    found = sorted((record for record in outputs["risk"] if record["final"]), key=_place)
    expected = sorted(released["risk"], key=_place)
    assert list(map(_place, found)) == list(map(_place, expected))

    pairs, positive = [], {each["person"] for each in later_events() if each.get("positive")}
    for now, then in zip(found, expected, strict=True):
        assert now["calibrated"] == then["calibrated"]
        if run == "refits" or then["community"] == "ward":
            pairs += [(now["risk"], then["risk"])] * (then["person"] not in positive)
        else:
            for field in ("risk", "tomorrow", "earlier"):
                assert now[field] == pytest.approx(then[field], abs=TIGHT), (_place(then), field)
            assert now["source"] == pytest.approx(then["source"], abs=10 * TIGHT)
    # Learning draws otherwise, the ward's convalescents no longer transmit in full, and the correction no
    # longer discounts a positive. Without the stored model, correction or evidence, the gaps are several
    # times these.
    now, then = np.transpose(pairs)
    assert np.abs(now - then).mean() < (0.025 if run == "refits" else 0.02)
    assert now.sum() == pytest.approx(then.sum(), rel=0.08)


def assert_close_to_version_2(outputs, run):
    """The same for a693155's runs. Spread is modelled otherwise now, so the figures differ a little."""
    expected = sorted(records(version_2()["outputs"][run]["risk"]), key=_place)
    found = sorted((record for record in outputs["risk"] if record["final"]), key=_place)
    assert list(map(_place, found)) == list(map(_place, expected))
    assert not outputs["rejected"]
    # With learning on, the multiplier on transmission and the refit's draws move the few risks further.
    limits = {"risk": 0.5, "immune": 0.3} if run == "refits" else {"risk": 0.12, "immune": 0.12}
    for field, limit in limits.items():
        now, then = (np.array([record[field] for record in each]) for each in (found, expected))
        assert np.abs(now - then).mean() < limit * then.mean()


def _place(record):
    return record["community"], record["day"], record.get("person", "")
