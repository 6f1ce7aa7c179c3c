"""`serve` and `plan` on the output topics of a real broker."""

import json

import msgspec
from confluent_kafka.admin import AclBinding

from deploy.kafka.launcher import Broker
from streamgchmm.stream.wire.chart import Chart, ChartedSymptoms
from streamgchmm.stream.wire.outputs import record_key
from streamgchmm.transport.kafka.settings import PASSWORD_VARIABLE
from tests.kafka import seasons
from tests.kafka.site import Site
from tests.support.broker import require_kafka
from tests.support.cli import cli
from tests.web.records import as_published, close, joined, live, on, publish, risk
from tests.web.server import Server, path_of


def test_it_serves_what_the_daemon_committed_until_someone_is_forgotten(site):
    days = seasons.by_day(seasons.season(days=6))
    site.send(seasons.closed(seasons.joined(days[:5])))
    site.thread({"min_change": 1})
    site.await_days(5)
    with Server(*site.connection) as server:
        own = [record for record in site.read("risk") if record["person"] == "p1" and record["final"]]
        history = [{"day": record["day"], "risk": record["risk"]} for record in own]
        answer = server.ready().ask(path_of("hall", "people", "p1")).json
        assert answer == own[-1] | {"history": history, "chart": answer["chart"]}
        assert server.ask(path_of("hall", "plan")).json == site.read("plan")[-1]
        forget = {"type": "forget", "community": "hall", "day": seasons.day(5), "person": "p1"}
        site.send(seasons.closed([*days[5], forget]))
        server.until(lambda: server.ask("/api/v1/communities").json[0]["day"] == seasons.day(5))
        assert server.ask(path_of("hall", "people", "p1")).status == 404
        assert len(server.risks()) == 19 and ">p1<" not in server.ask("/").text


def test_it_shows_no_record_of_an_open_or_aborted_transaction(site):
    publish(site, close(0, {"ann": 0.1, "bo": 0.1}))
    producer = site.producer(transactional_id=site.prefix)
    producer.init_transactions(60)

    def begin(record):
        producer.begin_transaction()
        producer.produce(site.topic("risk"), msgspec.msgpack.encode(record), partition=0)
        assert producer.flush(60) == 0

    begin(risk("ann", 1, 0.9, final=False))
    with Server(*site.connection) as server:
        assert server.ready().risks() == {"ann": 0.1, "bo": 0.1}
        producer.abort_transaction(60)
        begin(risk("bo", 1, 0.8, final=False))
        producer.commit_transaction(60)
        server.until(lambda: server.risks()["bo"] == 0.8)
        with Server(*site.connection) as restarted:
            assert server.risks() == restarted.ready().risks() == {"ann": 0.1, "bo": 0.8}


def test_it_waits_for_topics_and_reads_28_days_back_in_every_partition(site):
    outputs = joined(*(close(day, {f"p{n}": day / 100 for n in range(50)}) for day in range(90)))
    with Server(*site.connection) as server:
        server.until(lambda: "there is no topic" in server.log)
        assert server.ask("/readyz").status == server.ask("/api/v1/communities").status == 503
        publish(site, outputs)
        server.until(lambda: server.risks() == {f"p{n}": 0.89 for n in range(50)})
    with Server(*site.connection) as server:
        histories = [
            server.ready().ask(path_of("hall", "people", f"p{n}")).json["history"] for n in range(50)
        ]
        assert histories == [[{"day": str(on(day)), "risk": day / 100} for day in range(62, 90)]] * 50


def test_plan_needs_only_the_right_to_read_over_sasl_and_tls(site, broker, monkeypatch):
    outputs = joined(close(0, {"ann": 0.1}), close(1, {"ann": 0.9}))
    publish(site, outputs)
    right = AclBinding("TOPIC", site.prefix, "PREFIXED", f"User:{broker.user}", "*", "READ", "ALLOW")
    site.admin.create_acls([right])[right].result()
    monkeypatch.setenv(PASSWORD_VARIABLE, broker.password)
    login = "--brokers", broker.sasl_address, "--tls-ca", broker.folder / "ca.pem", "--sasl-user", broker.user
    printed = site.until(lambda: cli("plan", "--json", "--prefix", site.prefix, *login).out)
    assert json.loads(printed) == as_published(outputs["plan"][-1])


def test_a_removed_chart_stays_hidden_and_charts_need_their_own_right(site, broker, monkeypatch):
    outputs = close(0, {"ann": 0.9, "b/o": 0.1})
    charts = [Chart("hall", person, [ChartedSymptoms(on(0), ["wheeze"])]) for person in ("ann", "b/o")]
    publish(site, outputs | {"live": [live(outputs["plan"][0])], "chart": charts})
    producer = site.producer()
    producer.produce(site.topic("chart"), None, record_key("hall", "b/o"))
    assert producer.flush(60) == 0
    with Server(*site.connection) as server:
        assert "wheeze" in server.ready().ask("/?person=ann").text
        assert "wheeze" not in server.ask("/?person=b%2Fo").text

    def allow(operation, name, pattern):
        right = AclBinding("TOPIC", name, pattern, f"User:{broker.user}", "*", operation, "ALLOW")
        site.admin.create_acls([right])[right].result()

    allow("DESCRIBE", site.prefix, "PREFIXED")
    for name in ("risk", "plan", "summary", "live"):
        allow("READ", site.topic(name), "LITERAL")
    monkeypatch.setenv(PASSWORD_VARIABLE, broker.password)
    login = "--brokers", broker.sasl_address, "--tls-ca", broker.folder / "ca.pem", "--sasl-user", broker.user
    with Server("--prefix", site.prefix, *login) as server:
        assert server.ready().ask(path_of("hall", "people", "ann")).json["chart"] is None
        assert server.ask(path_of("hall", "live")).status == 200
        assert "no right to read an output" in server.log


def test_a_lost_broker_gets_a_clear_status_and_is_waited_for(tmp_path):
    require_kafka()
    with Broker() as broker, Site(broker.address, tmp_path) as site:
        publish(site, close(0, {"ann": 0.9}))
        with Server(*site.connection, "--broker-timeout", 3) as server:
            server.ready()
            broker.kill()
            server.until(lambda: server.ask("/readyz").status == 503)
            answer, page = server.ask(path_of("hall", "plan")), server.ask("/").text
            assert answer.status == 503 and "cannot be reached" in answer.json["error"]
            assert "Not updating" in page and "ann" in page
            broker.start()
            site.until(lambda: all(map(site.ends, ("risk", "plan", "summary"))))
            publish(site, close(1, {"ann": 0.2}))
            server.until(lambda: server.risks() == {"ann": 0.2})
