"""The live plan and the charts on a real broker."""

from datetime import UTC, datetime, timedelta

import msgpack
from confluent_kafka.admin import AclBinding, AclBindingFilter

from streamgchmm.stream.live import schedule
from streamgchmm.transport.kafka import watch
from streamgchmm.transport.kafka.hazards import DAY_MS
from streamgchmm.transport.kafka.settings import PASSWORD_VARIABLE


def event(kind, person, ago=0, **fields):
    day = (datetime.now(UTC) - timedelta(ago)).date().isoformat()
    return {"type": kind, "community": "the oaks", "day": day, "person": person, **fields}


def isolated(site):
    plans = site.read("live")
    return [(entry["person"], entry["disease"]) for entry in plans[-1]["isolate"]] if plans else None


def charts(site):
    """As compaction would leave them."""
    latest = {message.key(): message.value() for message in site.messages("chart")}
    return {key: msgpack.unpackb(value) for key, value in latest.items() if value is not None}


def test_a_result_a_retraction_and_a_forget_each_show_with_no_close(site, monkeypatch):
    monkeypatch.setattr(schedule, "REPEAT_SECONDS", 0.5)
    worker = site.thread({"disease": "influenza", "window": 28})
    site.send([event("person", name, places={"wing": "Birch"}) for name in ("ann", "bob", "cy")])
    site.until(lambda: isolated(site) == [])

    site.send([event("test", name, positive=True, disease="COVID-19") for name in ("ann", "bob")])
    site.until(lambda: sorted(isolated(site)) == [("ann", "covid"), ("bob", "covid")])
    labels = {"community": "the oaks", "disease": "covid"}
    assert (worker.metric("confirmed_cases", **labels), worker.metric("open_outbreaks", **labels)) == (2, 1)
    assert charts(site).keys() == {b"the%20oaks/ann", b"the%20oaks/bob"}

    site.send([event("retract", "ann", what="test"), event("forget", "bob")])
    site.until(lambda: isolated(site) == [] and charts(site).keys() == {b"the%20oaks/ann"})
    site.until(lambda: not worker.metric("open_outbreaks", **labels))

    last = site.read("live")[-1]
    site.until(lambda: site.read("live")[-1]["expires"] > last["expires"])
    assert datetime.fromisoformat(last["expires"]) - datetime.fromisoformat(last["as_of"]) < timedelta(
        minutes=2
    )
    assert not site.read("plan") and {message.key() for message in site.messages("live")} == {b"the%20oaks"}

    assert [site.config(name)["cleanup.policy"] for name in ("live", "chart")] == ["compact", "compact"]
    kept = {
        name: int(site.config(name)["retention.ms"]) / DAY_MS for name in ("risk", "plan", "summary", "model")
    }
    assert kept == {"risk": 30, "plan": 30, "summary": 90, "model": 90}


def test_rights_that_come_late_bring_the_current_records(site, broker, monkeypatch):
    def deny(name):
        rule = AclBinding("TOPIC", site.topic(name), "LITERAL", f"User:{broker.user}", "*", "ALL", "DENY")
        site.admin.create_acls([rule])[rule].result()
        return AclBindingFilter("TOPIC", site.topic(name), "LITERAL", None, None, "ANY", "ANY")

    monkeypatch.setattr(watch, "_REVIEW_SECONDS", 0.5)
    monkeypatch.setenv(PASSWORD_VARIABLE, broker.password)
    allowed = AclBinding("TOPIC", site.prefix, "PREFIXED", f"User:{broker.user}", "*", "ALL", "ALLOW")
    site.admin.create_acls([allowed])[allowed].result()
    denials = [deny("live"), deny("chart")]
    site.send([event("test", "ann", 1, positive=True, disease="rsv"), event("close", "", 1)])
    worker = site.thread(
        brokers=broker.sasl_address, tls_ca=str(broker.folder / "ca.pem"), sasl_user=broker.user
    )
    site.await_days(1)
    site.until(
        lambda: worker.monitor.outlook.hazards == {(site.topic(n), "rights") for n in ("live", "chart")}
    )

    for name, denial in zip(("live", "chart"), denials, strict=True):
        site.admin.delete_acls([denial])[denial].result()
        site.create(name, partitions=1, cleanup_policy="compact")
    site.until(lambda: isolated(site) == [("ann", "rsv")] and charts(site).keys() == {b"the%20oaks/ann"})
    assert len(site.read("plan")) == 1
