"""TLS and SASL for every client, and the words for what can go wrong on the way to a broker."""

import asyncio
import logging
import os
import ssl
from collections.abc import Awaitable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from streamgchmm.errors import SettingsError, StreamGCHMMError
from streamgchmm.transport.kafka.settings import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE, KafkaSettings

_CLOSE_SECONDS = 3
_GRANT = "grant this user the rights listed in docs/kafka.md"
_CURES = {
    errors.TopicAuthorizationFailedError: _GRANT,
    errors.GroupAuthorizationFailedError: _GRANT,
    errors.ClusterAuthorizationFailedError: _GRANT,
    errors.TransactionalIdAuthorizationFailed: _GRANT,
    errors.InvalidSessionTimeoutError: "keep --session-timeout within the range that the brokers allow",
    errors.InvalidTransactionTimeout: "raise the brokers' transaction.max.timeout.ms to 600000",
    errors.InvalidTimestampError: "set this machine's clock",
    errors.InconsistentGroupProtocolError: "another program uses this consumer group; change --prefix",
    errors.IncompatibleBrokerVersion: "use Kafka 2.1 or later",
}


class BrokerError(StreamGCHMMError):
    """Kafka cannot be reached, or refuses something that trying again will not mend."""


def raise_if_lasting(error: BaseException) -> None:
    """Raise BrokerError if the failure, or one that aiokafka wrapped in it, needs an operator."""
    if cure := _CURES.get(type(error)):
        raise BrokerError(f"Kafka refused a request ({error}); {cure}") from None
    if error.__cause__:
        raise_if_lasting(error.__cause__)


def describe(error: BaseException) -> str:
    """A failure for the log. Kafka's errors name topics and brokers, never a record's content."""
    if isinstance(error, errors.KafkaError) and error.__cause__ and type(error) is errors.KafkaError:
        return describe(error.__cause__)
    if isinstance(error, TimeoutError):
        return "no answer within --broker-timeout"
    return str(error) if isinstance(error, errors.KafkaError | BrokerError) else type(error).__name__


def is_news(record: logging.LogRecord) -> bool:
    """A filter for asyncio's log. A failed client leaves futures and tasks that repeat what we reported."""
    if record.exc_info:
        _, error, trace = record.exc_info
        # A produce task that outlives its failed producer trips over the batches that were failed for it.
        began_in = trace.tb_frame.f_globals.get("__name__", "") if trace else ""
        return not (isinstance(error, errors.KafkaError) or began_in.startswith("aiokafka."))
    return not ("was destroyed" in record.getMessage() and "aiokafka" in record.getMessage())


async def close_quietly(closing: Awaitable[object]) -> None:
    """Give a client a moment to stop. With the brokers down, aiokafka would wait for ever."""
    with suppress(errors.KafkaError, TimeoutError, AssertionError):
        await asyncio.wait_for(closing, _CLOSE_SECONDS)


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """The keyword arguments that all of aiokafka's clients and connections share."""
    tls = settings.tls or settings.tls_ca or settings.tls_cert or settings.tls_key
    options: dict[str, Any] = {
        "client_id": "streamgchmm",
        "request_timeout_ms": int(1000 * settings.broker_timeout),
        "security_protocol": ("SASL_" if settings.sasl_user else "") + ("SSL" if tls else "PLAINTEXT"),
        "ssl_context": _tls_context(settings) if tls else None,
    }
    password = _secret(settings.sasl_password_file, PASSWORD_VARIABLE)
    if not settings.sasl_user:
        if password:
            raise SettingsError("a SASL password is given but no user; add --sasl-user")
        return options
    if not password:
        raise SettingsError(f"--sasl-user needs a password; give --sasl-password-file or {PASSWORD_VARIABLE}")
    return options | {
        "sasl_mechanism": settings.sasl_mechanism.upper(),
        "sasl_plain_username": settings.sasl_user,
        "sasl_plain_password": password,
    }


def _secret(file: str | None, variable: str) -> str | None:
    if file is None:
        return os.environ.get(variable)
    try:
        return Path(file).read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        problem = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(f"cannot read the password in {file}: {problem}; check that file") from None


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca)
    except OSError as error:
        problem = f"cannot load --tls-ca {settings.tls_ca}: {error.strerror}"
        raise SettingsError(f"{problem}; give a PEM file of certificates") from None
    if settings.tls_cert:
        # Never None, which would make OpenSSL prompt on the terminal.
        password = _secret(settings.tls_key_password_file, KEY_PASSWORD_VARIABLE) or ""
        try:
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password)
        except OSError as error:
            raise SettingsError(
                f"cannot load --tls-cert and --tls-key: {error.strerror}; give matching PEM files, "
                f"and for an encrypted key --tls-key-password-file or {KEY_PASSWORD_VARIABLE}"
            ) from None
    elif settings.tls_key:
        raise SettingsError("--tls-key is given without its certificate; add --tls-cert")
    return context


def addresses(settings: KafkaSettings) -> list[tuple[str, int]]:
    """The configured brokers' hosts and ports."""
    with suppress(ValueError):
        hosts = collect_hosts([part.strip() for part in settings.brokers.split(",") if part.strip()])
        if hosts and all(host and "/" not in host and 0 < port < 2**16 for host, port, _ in hosts):
            return [(host, port) for host, port, _ in hosts]
    raise SettingsError(f"--brokers cannot be {settings.brokers!r}; write HOST:PORT, with no scheme")


async def probe(hosts: list[tuple[str, int]], options: dict[str, Any]) -> tuple[str, int]:
    """The first broker that answers. aiokafka's own bootstrap would hide why none does."""
    failures = []
    attempts = [asyncio.create_task(_try(host, port, options)) for host, port in hosts]
    try:
        for attempt in asyncio.as_completed(attempts):
            try:
                return await attempt
            except BrokerError as failure:
                failures.append(failure)
    finally:
        for task in attempts:
            task.cancel()
        await asyncio.gather(*attempts, return_exceptions=True)
    raise failures[-1]  # a closed port fails first, and says least


async def _try(host: str, port: int, options: dict[str, Any]) -> tuple[str, int]:
    try:
        connection = await create_conn(host, port, **options)
        try:
            await connection.send(MetadataRequest([]))
        finally:
            connection.close()
    except (OSError, ValueError, errors.KafkaError) as error:
        raise BrokerError(_explain(f"Kafka at {host}:{port}", error)) from None
    return host, port


def _explain(broker: str, error: Exception) -> str:
    match error:
        case errors.SaslAuthenticationFailed():
            return (
                f"{broker} refused the user name or password; "
                f"check --sasl-user, --sasl-mechanism and --sasl-password-file or {PASSWORD_VARIABLE}"
            )
        case errors.UnsupportedSaslMechanismError() | errors.IllegalSaslStateError():
            return f"{broker} does not offer this SASL mechanism; check --sasl-mechanism and the port"
        case ssl.SSLCertVerificationError():
            return (
                f"{broker} is not trusted: {error.verify_message}; check --tls-ca and the name in --brokers"
            )
        case errors.KafkaError() | ssl.SSLError() | ConnectionResetError():
            return f"{broker} hung up; check whether that port wants --tls, --tls-cert or --sasl-user"
        case TimeoutError():
            problem = "no answer in time"
        case OSError(errno=int(code)) if code > 0:
            problem = os.strerror(code)
        case _:
            problem = getattr(error, "strerror", None) or "no connection"
    return f"cannot reach {broker}: {problem}; start it, or correct --brokers"
