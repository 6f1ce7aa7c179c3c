"""The settings that a site keeps in its journal: for its next start, and for commands that read it."""

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.model.options import Options
from streamgchmm.service.settings import Settings, load_settings
from streamgchmm.transport.journal.database import Database, journal_in

# The first page asks for these, and they hold until others are stated. Any other setting ends with its flag.
ASKED = ("disease", "guidance", "timezone")
_MAY_NAME_FILES = ("model", "disease", "guidance")


class _Kept(Struct):
    """The model's settings as they were last stated."""

    general: dict[str, Any] = {}
    communities: dict[str, dict[str, Any]] = {}


class SiteSettings:
    """What was stated, over what was chosen before. Raises SettingsError or StorageError."""

    def __init__(self, database: Database, stated: Settings) -> None:
        self._database, self._stated = database, stated
        self.unstated = [name for name in ASKED if name not in stated.stated and not stated.defaults.model]
        self.choose(_kept(database).general)
        from streamgchmm.model.record import Setup  # slow to import, and most commands need only this module

        self.setup = Setup(lambda name: self.current.options(name), self._stated_in)

    def choose(self, values: Mapping[str, Any]) -> None:
        chosen = {name: values[name] for name in ASKED if name in values and name not in self._stated.stated}
        load_settings(chosen, environment={})  # only to check them
        settings = _completed(self._stated, _Kept(chosen))
        kept = _Kept(
            _values(settings.defaults, settings.stated),
            {name: _values(settings.options(name), own) for name, own in settings.stated_for.items()},
        )
        if kept != _kept(self._database):  # so that a site can start on a full disk
            with self._database.transaction():
                self._database.keep("settings", msgspec.json.encode(kept).decode())
        self.current = settings

    def options(self, community: str) -> Options:
        return self.setup(community)[0]

    def _stated_in(self, community: str) -> set[str]:
        return self.current.stated.union(self.current.stated_for.get(community, ()))


def with_those_of_a_site(settings: Settings, inputs: Sequence[Path]) -> Settings:
    """If an input is a site, its own settings stand in for those that are not stated."""
    for file in filter(None, map(journal_in, inputs)):
        with closing(Database(file, owned=False)) as database:
            settings = _completed(settings, _kept(database))
    return settings


def _kept(database: Database) -> _Kept:
    return msgspec.json.decode(database.kept("settings") or "{}", type=_Kept)


def _completed(settings: Settings, kept: _Kept) -> Settings:
    def options(own: Options, values: Mapping[str, Any], stated: Collection[str]) -> Options:
        unstated = {name: value for name, value in values.items() if name not in stated}
        return msgspec.convert(msgspec.to_builtins(own) | unstated, Options)

    names = sorted({*settings.communities, *kept.communities})
    stated_for = {name: settings.stated_for.get(name, set()) for name in names}
    return replace(
        settings,
        defaults=options(settings.defaults, kept.general, settings.stated),
        communities={
            name: options(
                settings.options(name),
                kept.general | kept.communities.get(name, {}),
                settings.stated | stated_for[name],
            )
            for name in names
        },
        stated=settings.stated.union(kept.general),
        stated_for={name: stated_for[name].union(kept.communities.get(name, ())) for name in names},
    )


def _values(options: Options, names: Collection[str]) -> dict[str, Any]:
    """With whole paths, since the next command may be run in another folder."""
    values = {name: value for name, value in msgspec.to_builtins(options).items() if name in names}
    for name in filter(values.get, _MAY_NAME_FILES):
        parts = [values[name]] if os.path.isfile(values[name]) else map(str.strip, values[name].split(","))
        values[name] = ",".join(os.path.abspath(part) if os.path.isfile(part) else part for part in parts)
    return values
