"""A real Kafka broker for tests: `from tests.support.broker import broker`."""

import atexit
from contextlib import ExitStack
from functools import cache

import pytest

from deploy.kafka.launcher import Broker, missing_tools
from tests.support.tools import require, unavailable


def require_kafka():
    if missing := missing_tools():
        unavailable(f"the broker tests need Java 17 and Maven; install {' and '.join(missing)}")


@cache  # pytest makes a fixture anew for each module that imports it
def _shared_broker():
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(Broker(secure=True))


@pytest.fixture(scope="session")
def broker():
    """One node that all tests share. Each test keeps to a topic prefix of its own."""
    require_kafka()
    require("openssl")
    return _shared_broker()
