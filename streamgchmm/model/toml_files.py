"""Reads a TOML file that someone edited by hand, and names the key at fault if it is wrong."""

import difflib
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import msgspec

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
        _check(table, kind, "")
        return msgspec.convert(table, kind)
    except (ValueError, msgspec.ValidationError) as error:
        raise SettingsError(f"{source}: {error}") from None


def _check(value: Any, kind: Any, key: str) -> None:
    """Go down to the key at fault, since msgspec does not name those that the author chose."""
    kind = (
        next((each for each in get_args(kind) if _is_struct(each)), kind)
        if get_origin(kind) is UnionType
        else kind
    )
    prefix = f"{key}." if key else ""
    if isinstance(value, dict) and get_origin(kind) is dict:
        for name, entry in value.items():
            _check(entry, get_args(kind)[1], prefix + name)
    elif isinstance(value, dict) and _is_struct(kind):
        fields = {each.name: each for each in msgspec.structs.fields(kind)}
        for name, entry in value.items():
            if name not in fields:
                meant = difflib.get_close_matches(name, fields, n=1) or fields
                raise ValueError(f"`{prefix}{name}` is not a known key; did you mean {' or '.join(meant)}?")
            _check(entry, fields[name].type, prefix + name)
        for name, each in fields.items():
            if each.required and name not in value:
                raise ValueError(f"`{prefix}{name}` is missing; add it")
    else:
        try:
            msgspec.convert(value, kind)
        except msgspec.ValidationError as error:
            raise ValueError(f"`{key}` is not valid: {error}") from None


def _is_struct(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)
