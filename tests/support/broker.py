"""A real Kafka broker for tests: `from tests.support.broker import broker`."""

import atexit
import os
from contextlib import ExitStack
from functools import cache

import pytest

from deploy.kafka.launcher import Broker, missing_tools


def require_kafka():
    """Skip the test where Kafka cannot be started. In CI that is a failure."""
    if missing := missing_tools():
        reason = f"the broker tests need Java 17 and Maven; install {' and '.join(missing)}"
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@cache  # pytest makes a fixture anew for each module that imports it
def _shared_broker():
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(Broker(secure=True))


@pytest.fixture(scope="session")
def broker():
    """One node that all tests share. Each test keeps to a topic prefix of its own."""
    require_kafka()
    return _shared_broker()
