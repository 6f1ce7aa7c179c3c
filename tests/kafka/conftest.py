import pytest

from tests.kafka.site import Site
from tests.support.broker import broker  # noqa: F401


@pytest.fixture
def site(broker, tmp_path):  # noqa: F811
    with Site(broker.address, tmp_path) as made:
        yield made
