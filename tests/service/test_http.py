import asyncio
import socket

import pytest

from streamgchmm.errors import StreamGCHMMError
from streamgchmm.service import metrics
from streamgchmm.service.http import monitored
from streamgchmm.service.settings import load_settings
from tests.support.monitoring import free_address, get


def serving(listen, use):
    """Calls `use` on the event loop, so the server is answering while the loop is blocked."""

    async def run():
        async with monitored(load_settings({"listen": listen}, environment={})) as monitor:
            use(monitor)

    asyncio.run(run())


def test_the_probes_follow_the_daemon(monkeypatch):
    address = free_address()

    def probes():
        return get(address, "/livez")[0], get(address, "/readyz?verbose")[0]

    def use(monitor):
        assert probes() == (200, 503)
        monitor.ready(True)
        assert probes() == (200, 200)
        monkeypatch.setattr(metrics, "STUCK_SECONDS", 0)
        assert probes() == (503, 503)
        assert "streamgchmm_ready 1.0" in get(address, "/metrics")[1]
        assert get(address, "/risk")[0] == 404

    serving(address, use)
    assert probes() == (0, 0)


def test_a_silent_client_holds_up_neither_others_nor_the_stop():
    address = free_address()
    with socket.socket() as silent:

        def use(_):
            silent.connect(("127.0.0.1", int(address.partition(":")[2])))
            assert get(address, "/livez") == (200, "ok\n")

        serving(address, use)


def test_a_port_in_use_is_named_with_the_cure():
    address = free_address()
    with (
        socket.create_server(("127.0.0.1", int(address.partition(":")[2]))),
        pytest.raises(StreamGCHMMError, match=f"cannot listen on {address}.*--listen"),
    ):
        serving(address, print)
