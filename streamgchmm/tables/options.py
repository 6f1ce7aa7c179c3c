"""What a user can say about input files that the files do not say themselves."""

import codecs
from collections.abc import Sequence
from datetime import date
from pathlib import PurePath
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, ValidationError, convert
from msgspec.structs import asdict, replace

from streamgchmm.errors import SettingsError

Format = Literal["auto", "tij"]
TableKind = Literal["diary", "people", "rota", "positives"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
LONGEST_TICK = 3600
FileOptions = tuple[tuple[str, "InputOptions"], ...]  # by a pattern of names


class InputOptions(Struct, frozen=True, kw_only=True):
    """Each field but `files` is the flag of the same name, and applies to every input that it can."""

    format: Format = "auto"
    start: date | None = None
    community: str | None = None
    table: TableKind | None = None
    column: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    missing_code: tuple[str, ...] = ()
    tick: Annotated[float, Meta(gt=0, le=LONGEST_TICK)] | None = None
    add_up: bool = False
    merge_ids: bool = False
    sheet: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    charset: str | None = None
    files: FileOptions = ()

    def plus(self, flags: Sequence[str]) -> "InputOptions":
        """With more flags, each followed by its value as on a command line: ["--column", "person=Badge"]."""
        more: dict[str, Any] = {}
        for flag, value in zip(flags[::2], flags[1::2], strict=True):
            name = flag.removeprefix("--").replace("-", "_")
            before = more.get(name, getattr(self, name))
            more[name] = (*before, value) if isinstance(before, tuple) else value
        checked = convert(more, InputOptions, strict=False)
        return replace(self, **{name: getattr(checked, name) for name in more})

    def for_file(self, path: str) -> "InputOptions":
        """A value here beats a pattern's, and an earlier pattern's a later one's. Lists are joined."""
        merged, unset = replace(self, files=()), InputOptions()
        for pattern, own in self.files:
            if PurePath(path.lower()).match(pattern.lower()):
                for name, value in asdict(own).items():
                    before = getattr(merged, name)
                    if isinstance(before, tuple):
                        merged = replace(merged, **{name: before + value})
                    elif before == getattr(unset, name):
                        merged = replace(merged, **{name: value})
        return merged


def file_options(tables: object, where: str) -> FileOptions:
    """The [files."PATTERN"] tables of a TOML file. Raises SettingsError."""
    if not isinstance(tables, dict) or not all(
        isinstance(t, dict) and PurePath(p).parts for p, t in tables.items()
    ):
        raise SettingsError(f'{where}: write the flags of input files under [files."PATTERN"]')
    unset, found = asdict(InputOptions()), []
    del unset["files"]
    for pattern, table in tables.items():
        own = {key.replace("-", "_"): value for key, value in table.items()}
        try:
            for name, value in own.items():
                if name not in unset:
                    raise ValueError(
                        f"{name} is not one of {', '.join(unset)}; quote a pattern that has a dot"
                    )
                if isinstance(unset[name], tuple):
                    own[name] = list(map(str, value if isinstance(value, list) else [value]))
                elif name == "charset":
                    own[name] = checked_charset(str(value))
            found.append((pattern, convert(own, InputOptions)))
        except (ValueError, ValidationError) as error:
            raise SettingsError(f'{where}: [files."{pattern}"] is not valid; {error}') from None
    return tuple(found)


def checked_charset(name: str) -> str:
    """The encoding's usual name. Raises ValueError."""
    try:
        b"a,b\n".decode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding such as cp1252 or shift_jis") from None
    return codecs.lookup(name).name
