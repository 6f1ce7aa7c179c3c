import asyncio
import gc
import json
import logging
import sys

import pytest

from streamgchmm.service.logs import configure_logs
from streamgchmm.service.settings import ServiceSettings

log = logging.getLogger("streamgchmm.test")
PERSON = "p-4711"


@pytest.fixture
def logged(capsys, monkeypatch):
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    yield lambda: capsys.readouterr().err.splitlines()
    configure_logs(ServiceSettings(), daemon=False)


def test_a_daemon_logs_json_lines_with_fields(logged):
    for _ in range(2):
        configure_logs(ServiceSettings(), daemon=True)
    log.info("shard restored", extra={"shard": 3})
    (entry,) = map(json.loads, logged())
    assert entry.items() >= {("level", "info"), ("message", "shard restored"), ("shard", 3)}
    assert entry["time"].endswith("+00:00")


def test_other_commands_log_only_warnings_and_names_stay_text(logged):
    configure_logs(ServiceSettings(), daemon=False)
    log.info("day closed")
    log.warning("refit", extra={"community": "é\n\x1b[2J\u202e"})
    (line,) = logged()
    assert line == r'warning: refit community="é\n\u001b[2J\u202e"'


def test_an_exceptions_message_is_never_logged(logged):
    async def fail():
        raise KeyError(PERSON)

    async def forget_a_task():
        await asyncio.wait([asyncio.create_task(fail())])

    configure_logs(ServiceSettings(), daemon=True)
    asyncio.run(forget_a_task())
    gc.collect()
    try:
        asyncio.run(fail())
    except KeyError:
        sys.excepthook(*sys.exc_info())
    lines = [line for line in logged() if "KeyError" in line]
    assert [json.loads(line)["frames"][-1].split()[-1] for line in lines] == ["fail", "fail"]
    assert PERSON not in "".join(lines)


@pytest.mark.parametrize(("level", "expected"), [("info", []), ("debug", ["unable to connect"])])
def test_the_kafka_client_is_quiet_and_never_logs_records(logged, level, expected):
    configure_logs(ServiceSettings(log_level=level), daemon=True)
    logging.getLogger("aiokafka.producer.producer").debug("Sending (value=%s)", PERSON)
    logging.getLogger("aiokafka").error("unable to connect")
    assert [json.loads(line)["message"] for line in logged()] == expected
