"""Outside programs that tests need."""

import os
import shutil

import pytest


def unavailable(reason):
    """Skip the test. In CI, where everything is installed, fail it instead."""
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def require(program):
    """The path of a program that the test cannot do without."""
    return shutil.which(program) or unavailable(f"this test needs {program}; install it")
