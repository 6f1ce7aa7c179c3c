import msgpack
import msgspec

from streamgchmm.stream.community import Community
from tests.support.engine import event, replay


def test_messagepack_records_equal_the_json_ones(monkeypatch):
    closes, close = [], Community.close
    monkeypatch.setattr(Community, "close", lambda *a: closes.append(close(*a)) or closes[-1])
    names = ["person", "é" * 200, "a b", *range(400)]
    events = [event("person", 0, name, community="person") for name in names]
    events += [event("symptoms", 6, "new", symptoms={"fever": True}, community="person")]
    events += [event("close", 9, community="person")]
    worker = replay(events, refit_every=0)
    outputs = [output for closed in closes for output in closed.risks.outputs("msgpack")]
    values = [value for output in outputs for value in output.values]
    assert [msgpack.unpackb(value) for value in values] == worker.finals
    assert values == [msgspec.msgpack.encode(record) for record in worker.finals]
    assert b"person/a%20b" in outputs[0].keys
