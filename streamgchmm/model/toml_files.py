"""Reads a TOML file that someone edited by hand, and names the key at fault if it is wrong."""

import difflib
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from streamgchmm.errors import SettingsError

Table = TypeVar("Table", bound=msgspec.Struct)


def read_toml(raw: bytes, kind: type[Table], source: str, cure: str) -> Table:
    """Raises SettingsError, which begins with `source`. For text that is not TOML, it ends with `cure`."""
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        table = msgspec.toml.decode(text)
    except UnicodeError:
        raise SettingsError(f"{source} is not UTF-8 text; save it as UTF-8") from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise SettingsError(f"{source} is not TOML: {error}; {cure}") from None
    try:
        _check_keys(table, inspect.type_info(kind), "")
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$.")
        key = _key_at_fault(table, kind, path.removesuffix("`"))
        raise SettingsError(
            f"{source}: " + (f"`{key}` is not valid: {problem}" if key else problem)
        ) from None
    except ValueError as error:
        raise SettingsError(f"{source}: {error}") from None


def _check_keys(table: Any, kind: inspect.Type, path: str) -> None:
    """Name a misspelt or missing key in full, which msgspec does not."""
    if not isinstance(table, dict):
        return
    if isinstance(kind, inspect.UnionType):
        _check_keys(table, kind.types[0], path)
    elif isinstance(kind, inspect.DictType):
        for key, value in table.items():
            _check_keys(value, kind.value_type, f"{path}{key}.")
    elif isinstance(kind, inspect.StructType):
        fields = {each.name: each for each in kind.fields}
        for key, value in table.items():
            if key not in fields:
                meant = difflib.get_close_matches(key, fields, n=1) or fields
                raise ValueError(f"`{path}{key}` is not a known key; did you mean {' or '.join(meant)}?")
            _check_keys(value, fields[key].type, f"{path}{key}.")
        for name, each in fields.items():
            if each.required and name not in table:
                raise ValueError(f"`{path}{name}` is missing; add it")


def _key_at_fault(table: dict[str, Any], kind: type, path: str) -> str:
    """msgspec writes `[...]` for a key that the author chose. It is the one without which the fault goes."""
    whole, parts = table, path.replace("[...]", ".[...]").split(".")

    def fault() -> str:
        try:
            msgspec.convert(whole, kind)
        except msgspec.ValidationError as error:
            return str(error)
        return ""

    found = fault()
    for depth, part in enumerate(parts[:-1] if "[...]" not in parts[-1] else parts):
        if part == "[...]":
            entries = dict(table)
            for key, value in entries.items():
                table.clear()
                table[key] = value
                if fault() == found:
                    parts[depth] = key
                    break
        table = table.get(parts[depth], {})
    return ".".join(parts)
