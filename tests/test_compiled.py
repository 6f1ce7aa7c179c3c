"""A full disk under the kernel cache, or under the outputs."""

import errno
import importlib.util
import io
import os

import pytest
from numba.core.caching import IndexDataCacheFile

from streamgchmm import compiled
from streamgchmm.transport.files import disk
from tests.support.cli import cli
from tests.support.files import json_lines, report, write


def kernel_that_adds(folder, amount):
    path = folder / "adding.py"
    path.write_text(
        f"from streamgchmm.compiled import kernel\nAMOUNT = {amount}\n"
        "@kernel\ndef add(number):\n    return number + AMOUNT\n"
    )
    spec = importlib.util.spec_from_file_location("adding", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.add


def test_a_full_cache_costs_a_warning_and_leaves_no_stale_code(tmp_path, monkeypatch, caplog):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(compiled, "_UNUSABLE_CACHES", set())
    monkeypatch.setattr(compiled, "_SOURCES", {})
    assert kernel_that_adds(tmp_path, 1)(1) == 2
    with monkeypatch.context() as full:
        full.setattr(IndexDataCacheFile, "_save_data", no_space)
        assert kernel_that_adds(tmp_path, 100)(1) == 101
    (warning,) = caplog.records
    assert "cannot be cached" in warning.message and warning.cause == "No space left on device"
    assert kernel_that_adds(tmp_path, 100)(1) == 101


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_the_outputs_is_named(tmp_path, monkeypatch):
    def on_a_full_disk(path):
        file = real(path)
        if "risk" in path.name:
            with io.FileIO("/dev/full", "r+") as full:
                os.dup2(full.fileno(), file.fileno())
        return file

    real = disk.open_private
    monkeypatch.setattr(disk, "open_private", on_a_full_disk)
    ran = cli(
        "replay", write(tmp_path / "in.jsonl", json_lines([report("ann", 5)])), "--out", tmp_path / "out"
    )
    assert ran.status == 1 and f"{tmp_path}/out/.risk.jsonl.draft: No space left on device" in ran.err
