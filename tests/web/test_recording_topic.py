"""`serve --brokers` records on a real broker, and `send` moves a site there."""

import json

import msgpack
from confluent_kafka.admin import AclBinding

from streamgchmm.transport.kafka.settings import PASSWORD_VARIABLE
from tests.support.cli import cli
from tests.web.records import close, publish
from tests.web.server import TOKEN, path_of
from tests.web.sites import ROSTER, Site, Writes, ago, events_in, rows


def token_file(folder):
    (path := folder / "tokens").write_text(f'{TOKEN} name="Ward sister" write=yes')
    return "--token-file", path


def finals(risks):
    return {(record["day"], record["person"]): record for record in risks if record["final"]}


def test_a_site_moves_to_kafka_where_the_same_forms_record_and_undo(site, tmp_path):
    folder = tmp_path / "oaks"
    with Site(folder) as own:
        own.upload({"roster.csv": ROSTER, "sheet.csv": f"Date,ID,Cough\n{ago(3)},R1,yes\n{ago(2)},R1,yes\n"})
        own.record("symptoms", "R2", symptom="fever")
        own.post({"type": "close", "day": ago(1)})
        own.live()
    assert cli("send", folder, *site.connection, "--partitions", site.partitions).status == 0
    site.thread()
    site.await_days(3)
    at_the_site = [
        json.loads(body) for (body,) in rows(folder, "SELECT body FROM outputs WHERE name = 'risk'")
    ]
    assert finals(site.read("risk")) == finals(at_the_site) != {}
    sent = [json.loads(message.value()) for message in site.messages("events")]
    assert [event for event in sent if event["type"] != "close"] == events_in(folder)

    with Writes(*site.connection, *token_file(tmp_path)) as server:

        def symptoms():
            chart = server.ask(path_of("oaks", "people", "R2")).json.get("chart")
            return chart and sorted(name for day in chart["symptoms"] for name in day["symptoms"])

        server.ready().until(lambda: symptoms() == ["fever"])
        server.until(lambda: 'data-form="' in server.page_of("R2"))
        assert "data-upload=" not in server.ask("/").text
        saved = server.record("symptoms", "R2", symptom="vomiting")
        server.until(lambda: symptoms() == ["fever", "vomiting"])
        assert "by Ward sister" in server.page_of("R2")
        assert server.undo(saved).status == 200
        server.until(lambda: symptoms() == ["fever"])  # which this server never recorded

        before, positive = len(site.messages("events")), {"type": "test", "person": "R3", "positive": True}
        assert [server.post(positive, Idempotency_Key="a").status for _ in range(2)] == [202, 202]
        assert server.post([positive, positive | {"day": ago(90)}]).status == 400
        stored = positive | {"community": "oaks", "day": ago(0), "by": "Ward sister"}
        assert [msgpack.unpackb(message.value()) for message in site.messages("events")[before:]] == [
            [stored]
        ]
        assert server.lists_of("R3") == {"isolate"}


def test_without_the_right_to_write_it_shows_no_forms(site, broker, monkeypatch, tmp_path):
    def allow(operation):
        right = AclBinding("TOPIC", site.prefix, "PREFIXED", f"User:{broker.user}", "*", operation, "ALLOW")
        site.admin.create_acls([right])[right].result()

    publish(site, close(0, {"ann": 0.9}, "oaks"))
    site.create("events")
    allow("READ")
    monkeypatch.setenv(PASSWORD_VARIABLE, broker.password)
    login = "--brokers", broker.sasl_address, "--tls-ca", broker.folder / "ca.pem", "--sasl-user", broker.user
    site.until(lambda: cli("plan", "--json", "--prefix", site.prefix, *login).out)
    with Writes("--prefix", site.prefix, *login, *token_file(tmp_path)) as server:
        server.ready().until(lambda: server.post({"type": "checked"}).status == 403)
        page, refused = server.page_of("ann"), server.record("checked")
        assert "ann" in page and 'data-form="' not in page and "<dialog" not in page
        assert "may not write to the topic" in refused.json["error"]
        allow("WRITE")
        server.until(lambda: 'data-form="' in server.page_of("ann"))
        assert server.post({"type": "checked"}).status == 202
