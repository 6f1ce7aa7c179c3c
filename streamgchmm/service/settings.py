"""Settings from flags, then STREAMGCHMM_* variables, then a TOML file, then defaults.

A setting has one name in all three places. It is declared once, as a field of `Options`,
`KafkaSettings` or `ServiceSettings`, and msgspec validates it against that declaration.
"""

import difflib
import math
import os
import re
import zoneinfo
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, Struct

from streamgchmm.errors import SettingsError
from streamgchmm.guidance.files import guidance_named, is_built_in
from streamgchmm.model.disease import GENERIC, PRESETS, followed_diseases, listed_diseases
from streamgchmm.model.options import Options
from streamgchmm.service.declarations import Declaration, declarations
from streamgchmm.tables.options import FileOptions, file_options
from streamgchmm.transport.kafka.settings import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE, KafkaSettings

if TYPE_CHECKING:
    from streamgchmm.model.record import Setup

PREFIX = "STREAMGCHMM_"
_DEFAULT_LISTEN = PREFIX + "DEFAULT_LISTEN"  # for an image, whose own choice must give way to a file's
_OTHER_VARIABLES = (PREFIX + "CONFIG", _DEFAULT_LISTEN, PASSWORD_VARIABLE, KEY_PASSWORD_VARIABLE)
# In a file, these are relative to that file.
_PATHS = ("model", "tls_ca", "tls_cert", "tls_key", "tls_key_password_file", "sasl_password_file")
_LISTS = ("brokers", "topics", "disease")  # A,B,... which a file may also write as an array
Section = TypeVar("Section", bound=Struct)


class ServiceSettings(Struct, frozen=True, kw_only=True):
    """How the process runs and is watched. None of these changes a result."""

    threads: Annotated[int, Meta(ge=0, le=1024, description="Compute threads; 0 is one per core.")] = 0
    listen: Annotated[str, Meta(description="HOST:PORT of /metrics, /livez and /readyz, or off.")] = (
        "127.0.0.1:9464"
    )
    community_labels: Annotated[
        int, Meta(ge=0, description="Communities that get metrics of their own; the rest are pooled.")
    ] = 100
    log_level: Annotated[
        Literal["auto", "debug", "info", "warning", "error"],
        Meta(description="Least severity logged; auto is info for a daemon, else warning."),
    ] = "auto"
    log_format: Annotated[
        Literal["auto", "text", "json"],
        Meta(description="Form of log lines; auto is json for a daemon off a terminal, else text."),
    ] = "auto"


class Settings(Struct, frozen=True):
    """Everything that was configured, validated."""

    defaults: Options
    communities: dict[str, Options]  # those with a table of their own
    kafka: KafkaSettings
    service: ServiceSettings
    stated: set[str]  # the names that were given, for all communities
    stated_for: dict[str, set[str]]  # and in a community's own table
    files: FileOptions = ()

    def options(self, community: str) -> Options:
        return self.communities.get(community, self.defaults)

    def setup(self) -> "Setup":
        """The options with the starting models, whose own settings fill in what was not stated."""
        from streamgchmm.model.record import Setup

        return Setup(self.options, lambda community: self.stated.union(self.stated_for.get(community, ())))


DECLARED: dict[str, Declaration] = {
    **declarations(Options),
    **declarations(KafkaSettings),
    **declarations(ServiceSettings),
}


class _Given(NamedTuple):
    name: str
    value: Any
    where: str  # as the user wrote it, to begin an error message


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def load_settings(
    flags: Mapping[str, Any], config: Path | None = None, environment: Mapping[str, str] = os.environ
) -> Settings:
    """Merge and validate all the sources. Raises SettingsError."""
    if config is None and (named := environment.get(PREFIX + "CONFIG")):
        config = Path(named)
    in_file, by_community, files = _read_file(config) if config else ({}, {}, ())
    from_flags = [_Given(name, value, flag_name(name)) for name, value in flags.items()]
    stronger = _validate([*_variables(environment), *from_flags])
    listen = environment.get(_DEFAULT_LISTEN)
    values = _validate([_Given("listen", listen, _DEFAULT_LISTEN)] if listen else []) | in_file | stronger
    return Settings(
        defaults=_build(Options, values),
        communities={
            community: _build(Options, _overlay(in_file, own) | stronger)
            for community, own in by_community.items()
        },
        kafka=_build(KafkaSettings, values),
        service=_build(ServiceSettings, values),
        stated=set(values),
        stated_for={community: set(own) for community, own in by_community.items()},
        files=files,
    )


def split_address(listen: str) -> tuple[str, int] | None:
    """The host and port to listen on, or None for `off`. A bare port is on loopback."""
    if listen == "off":
        return None
    found = re.fullmatch(r"(?:\[([\w:.%]+)\]:|([\w.-]*):)?([0-9]{1,5})", listen)
    if not found or int(found[3]) > 65535:
        raise ValueError("give HOST:PORT, such as 127.0.0.1:9464, or off")
    return found[1] or found[2] or "127.0.0.1", int(found[3])


def _overlay(general: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A community's table of test kinds adds to the general one."""
    return general | own | {"tests": general.get("tests", {}) | own.get("tests", {})}


def _build(section: type[Section], values: Mapping[str, Any]) -> Section:
    try:
        return section(**{name: values[name] for name in section.__struct_fields__ if name in values})
    except ValueError as error:
        raise SettingsError(str(error)) from None


def _variables(environment: Mapping[str, str]) -> Iterator[_Given]:
    known = [*DECLARED, *(variable.removeprefix(PREFIX).lower() for variable in _OTHER_VARIABLES)]
    for variable, value in environment.items():
        name = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or not value or variable in _OTHER_VARIABLES:
            continue
        if name in DECLARED:
            yield _Given(name, value, variable)
        # Only near misses are errors: Kubernetes sets STREAMGCHMM_PORT and its like by itself.
        elif meant := _nearest(name, known, cutoff=0.8):
            raise SettingsError(f"{variable} is not a setting; did you mean {PREFIX}{meant.upper()}?")


def _read_file(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Any]], FileOptions]:
    """The file's general values, each community's own, and the flags of input files."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        table = msgspec.toml.decode(text)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}; give --config a TOML file") from None
    except UnicodeError:
        raise SettingsError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not TOML: {error}; write each setting as name = value") from None
    communities, files = table.pop("communities", {}), file_options(table.pop("files", {}), str(path))
    if not isinstance(communities, dict) or not all(isinstance(own, dict) for own in communities.values()):
        raise SettingsError(f"{path}: write each community's settings under [communities.NAME]")
    return (
        _validate(_entries(table, path, "", DECLARED)),
        {
            community: _validate(_entries(own, path, f"communities.{community}.", Options.__struct_fields__))
            for community, own in communities.items()
        },
        files,
    )


def _entries(table: dict[str, Any], path: Path, parent: str, allowed: Collection[str]) -> Iterator[_Given]:
    for key, value in table.items():
        name, where = key.replace("-", "_"), f"{path}: {parent}{key}"
        if name in allowed:
            if name in _LISTS and isinstance(value, list):
                value = ",".join(map(str, value))
            if name == "disease" and isinstance(value, str) and value:
                parts = (
                    [value]
                    if os.path.isfile(_beside(path, value)) and "," in value
                    else listed_diseases(value)
                )
                value = ",".join(
                    part if part in (GENERIC, *PRESETS) else _beside(path, part) for part in parts
                )
            elif isinstance(value, str) and (
                name in _PATHS or (name == "guidance" and not is_built_in(value))
            ):
                value = _beside(path, value)
            yield _Given(name, value, where)
        elif name in DECLARED:
            raise SettingsError(f"{where} cannot differ by community; move it above the first [table]")
        elif meant := _nearest(name, [*allowed, "communities", "files"]):
            raise SettingsError(f"{where} is not a setting; did you mean {meant}?")
        elif isinstance(value, dict):
            raise SettingsError(
                f"{where} is not a known table; write settings above the first [table], "
                'or under [communities."NAME"]'
            )
        else:
            raise SettingsError(f"{where} is not a setting; `streamgchmm run --help` lists them")


def _beside(config: Path, path: str) -> str:
    return str(config.parent / os.path.expanduser(path))


def _validate(given: Iterable[_Given]) -> dict[str, Any]:
    values = {}
    for name, value, where in given:
        try:
            values[name] = converted = DECLARED[name].convert(value)
            if isinstance(converted, float) and not math.isfinite(converted):
                raise ValueError("give a finite number")
            if name in _CHECKS:
                _CHECKS[name](converted)
        except ValueError as cure:
            shown = "" if isinstance(value, dict) else f" {value!r:.80}"
            raise SettingsError(f"{where}{shown} is not valid; {cure}") from None
    return values


def _check_time_zone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
        spellings = {part.lower(): zone for zone in zones for part in (zone, zone.rpartition("/")[2])}
        meant = _nearest(name.lower(), spellings, cutoff=0.8)
        cure = f"did you mean {spellings[meant]}?" if meant else "give a time zone such as Europe/Paris"
        raise ValueError(cure) from None


def _nearest(word: str, known: Collection[str], cutoff: float = 0.7) -> str | None:
    return next(iter(difflib.get_close_matches(word, known, n=1, cutoff=cutoff)), None)


_CHECKS: dict[str, Callable[[str], object]] = {
    "timezone": _check_time_zone,
    "guidance": guidance_named,
    "listen": split_address,
    "disease": followed_diseases,
}
