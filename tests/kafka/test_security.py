"""TLS, mutual TLS, SASL and access rights."""

import subprocess

import pytest
from confluent_kafka.admin import AclBinding, AclBindingFilter

from streamgchmm.transport.kafka import watch
from streamgchmm.transport.kafka.settings import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE
from tests.kafka.seasons import by_day, closed, day, joined, replayed, season, write
from tests.support.cli import cli


@pytest.fixture
def send(site):
    path = write(site.folder / "in.jsonl", closed(season(days=3)))
    return lambda address, *flags: cli("send", path, "--prefix", site.prefix, "--brokers", address, *flags)


def assert_one_line(ran, status, words):
    assert (ran.status, ran.err.count("\n")) == (status, 1) and words in ran.err, ran.err


def test_scram_over_tls_works_with_just_the_documented_rights_and_logs_no_secret(site, broker, send):
    def grant(kind, *operations):
        rights = [
            AclBinding(kind, site.prefix, "PREFIXED", f"User:{broker.user}", "*", operation, "ALLOW")
            for operation in operations
        ]
        for granted in site.admin.create_acls(rights).values():
            granted.result()

    password = site.folder / "password"
    password.write_text(f"{broker.password}\r\n")
    login = (
        "--tls-ca",
        broker.folder / "ca.pem",
        "--sasl-user",
        broker.user,
        "--sasl-password-file",
        password,
    )
    site.create()
    grant("TOPIC", "READ")
    site.until(lambda: "grant this user the rights" in send(broker.sasl_address, *login).err)

    grant("GROUP", "READ")
    grant("TRANSACTIONAL_ID", "WRITE")
    grant("TOPIC", "CREATE", "DESCRIBE_CONFIGS", "WRITE")
    site.until(lambda: send(broker.sasl_address, *login).status == 0)
    worker = site.process("--brokers", broker.sasl_address, *login, "--log-level", "debug")
    site.assert_replay(season(days=3))
    assert not [secret for secret in (broker.password, "fever", '"p1"') if secret in worker.story]


def test_without_rights_to_the_plan_topic_a_worker_carries_on_and_says_so(site, broker, monkeypatch, caplog):
    def deny(name, operation):
        rule = AclBinding("TOPIC", site.topic(name), "LITERAL", f"User:{broker.user}", "*", operation, "DENY")
        site.admin.create_acls([rule])[rule].result()
        return AclBindingFilter("TOPIC", site.topic(name), "LITERAL", None, None, "ANY", "ANY")

    def hazards():
        return {(topic.partition(".")[2], setting) for topic, setting in worker.monitor.outlook.hazards}

    monkeypatch.setattr(watch, "_REVIEW_SECONDS", 0.5)
    monkeypatch.setenv(PASSWORD_VARIABLE, broker.password)
    allowed = AclBinding("TOPIC", site.prefix, "PREFIXED", f"User:{broker.user}", "*", "ALL", "ALLOW")
    site.admin.create_acls([allowed])[allowed].result()
    deny("model", "DESCRIBE_CONFIGS")
    denial = deny("plan", "ALL")
    days = by_day(closed(season(days=8)))
    site.send(joined(days[:3]))
    worker = site.thread(
        brokers=broker.sasl_address, tls_ca=str(broker.folder / "ca.pem"), sasl_user=broker.user
    )
    site.await_days(1)
    site.until(lambda: hazards() == {("plan", "rights"), ("model", "settings")})
    assert not site.ends("plan") and caplog.text.count("an output is not published") == 1

    site.admin.delete_acls([denial])[denial].result()
    site.create("plan", partitions=1)
    site.until(lambda: hazards() == {("model", "settings")} and worker.metric("restores_total") == 4)
    site.send(days[3])
    site.await_days(2)

    monkeypatch.setattr(watch, "_REVIEW_SECONDS", 1000)  # so that it learns of this one from a refused write
    deny("plan", "WRITE")
    site.until(lambda: site.admin.describe_acls(denial).result())
    site.send(days[4])
    site.until(lambda: ("plan", "rights") in hazards())
    site.send(joined(days[5:]))
    expected = replayed(site.folder, joined(days))
    site.assert_replay(expected={name: expected[name] for name in ("risk", "summary", "model")})
    assert [plan["day"] for plan in site.read("plan")] == [day(1)]


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-256", "scram-sha-512"])
def test_sasl_takes_a_password_from_the_environment_and_names_a_wrong_one(
    broker, send, monkeypatch, mechanism
):
    login = ("--tls-ca", broker.folder / "ca.pem", "--sasl-user", broker.user, "--sasl-mechanism", mechanism)
    monkeypatch.setenv(PASSWORD_VARIABLE, broker.password)
    assert send(broker.sasl_address, *login).status == 0
    monkeypatch.setenv(PASSWORD_VARIABLE, "not-the-password")
    ran = cli("run", "--listen", "off", "--brokers", broker.sasl_address, *login)
    assert_one_line(ran, 1, "refused the user name or password; check --sasl-user")
    assert "not-the-password" not in ran.err


def test_mutual_tls_with_an_encrypted_key(site, broker, send, monkeypatch):
    key = site.folder / "encrypted.key"
    encrypt = ["openssl", "pkey", "-aes256", "-passout", "pass:sesame", "-in", broker.folder / "client.key"]
    subprocess.run([*encrypt, "-out", key], check=True)
    files = (
        "--tls-ca",
        broker.folder / "ca.pem",
        "--tls-cert",
        broker.folder / "client.pem",
        "--tls-key",
        key,
    )
    assert_one_line(send(broker.mutual_tls_address, *files), 2, KEY_PASSWORD_VARIABLE)
    monkeypatch.setenv(KEY_PASSWORD_VARIABLE, "sesame")
    assert send(broker.mutual_tls_address, *files).status == 0
    assert len(site.messages("events")) == len(closed(season(days=3)))


def test_each_mismatch_with_the_listener_is_one_line_that_names_a_cure(broker, send):
    trust = ("--tls-ca", broker.folder / "ca.pem")
    assert_one_line(send(broker.mutual_tls_address, "--tls"), 1, "is not trusted")
    assert_one_line(send(broker.mutual_tls_address, *trust), 1, "--tls-cert")
    assert_one_line(send(broker.sasl_address, *trust), 1, "--sasl-user")
    assert_one_line(send(broker.sasl_address), 1, "--tls")
    assert_one_line(send(broker.address, *trust), 1, "--tls")
    assert_one_line(send(broker.sasl_address, *trust, "--sasl-user", "ana"), 2, PASSWORD_VARIABLE)
    assert_one_line(send(broker.sasl_address, "--tls-ca", "missing.pem"), 2, "cannot load --tls-ca")
