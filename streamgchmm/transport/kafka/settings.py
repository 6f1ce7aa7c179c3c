"""How to reach Kafka, and what the topics are called."""

import re
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from streamgchmm.errors import SettingsError
from streamgchmm.stream.wire.outputs import Encoding, OutputName

# Secrets are no settings, so that they cannot show in a process list or a configuration file.
PASSWORD_VARIABLE = "STREAMGCHMM_SASL_PASSWORD"
KEY_PASSWORD_VARIABLE = "STREAMGCHMM_TLS_KEY_PASSWORD"

OUTPUTS: tuple[str, ...] = get_args(OutputName)
WRITTEN = (*OUTPUTS, "state", "reroute")
# Outputs that earlier releases did not have. A site's access rights may not allow them yet, so a worker
# carries on without any that it may not write.
OPTIONAL = ("plan", "live", "chart")

_NAME = r"^[A-Za-z0-9._-]{1,200}$"
Mechanism = Literal["plain", "scram-sha-256", "scram-sha-512"]


class KafkaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Kafka settings. Each description is also the flag's help text."""

    brokers: Annotated[str, Meta(min_length=1, description="Brokers to start from, as HOST:PORT,...")] = (
        "localhost:9092"
    )
    prefix: Annotated[
        str, Meta(pattern=_NAME, description="Start of every topic's name, and the consumer group.")
    ] = "streamgchmm"
    topics: Annotated[str | None, Meta(description="Input topics, as A,B,...; PREFIX.events if not set.")] = (
        None
    )
    encoding: Annotated[Encoding, Meta(description="Encoding of the output records.")] = "msgpack"
    partitions: Annotated[
        int, Meta(ge=1, le=1024, description="Partitions of a new input topic: the most workers it can feed.")
    ] = 4
    replicas: Annotated[
        int, Meta(ge=1, le=32, description="Replicas of each new topic, if there are that many brokers.")
    ] = 3
    session_timeout: Annotated[
        float, Meta(ge=1, le=1800, description="Seconds of silence after which a worker is replaced.")
    ] = 30.0
    broker_timeout: Annotated[
        float, Meta(ge=1, le=600, description="Seconds to wait for a broker's answer.")
    ] = 30.0
    skip_gaps: Annotated[
        bool, Meta(description="Carry on when Kafka has deleted input that was not yet read.")
    ] = False
    tls: Annotated[bool, Meta(description="Connect with TLS. Any other TLS setting implies it.")] = False
    tls_ca: Annotated[
        str | None, Meta(description="PEM file of the authority that signed the brokers' certificates.")
    ] = None
    tls_cert: Annotated[str | None, Meta(description="PEM file of our certificate, for mutual TLS.")] = None
    tls_key: Annotated[str | None, Meta(description="PEM file of that certificate's private key.")] = None
    tls_key_password_file: Annotated[
        str | None, Meta(description=f"File holding the key's password; or set {KEY_PASSWORD_VARIABLE}.")
    ] = None
    sasl_user: Annotated[str | None, Meta(description="User name; turns SASL on.")] = None
    sasl_mechanism: Annotated[Mechanism, Meta(description="SASL mechanism.")] = "scram-sha-512"
    sasl_password_file: Annotated[
        str | None, Meta(description=f"File holding the user's password; or set {PASSWORD_VARIABLE}.")
    ] = None

    def __post_init__(self) -> None:
        for name in self.inputs:
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name):
                raise SettingsError(f"--topics cannot name {name!r}; use letters, digits, `.`, `_` and `-`")
            if name in map(self.topic, WRITTEN):
                raise SettingsError(
                    f"--topics names {name}, which the daemon writes; give the gateways' topics"
                )

    def topic(self, name: str) -> str:
        """The full name of one of our own topics."""
        return f"{self.prefix}.{name}"

    @property
    def inputs(self) -> list[str]:
        """The input topics, each once."""
        named = [name.strip() for name in (self.topics or "").split(",") if name.strip()]
        return list(dict.fromkeys(named)) or [self.topic("events")]
