"""Failures that a user can cure. Each message is one line that names the cause and the cure."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class StreamGCHMMError(Exception):
    """The command line prints the message, without a traceback, and exits with status 1."""


class SettingsError(StreamGCHMMError):
    """A flag, variable or configuration file is wrong. Exit status 2."""


class InputError(StreamGCHMMError):
    """An input cannot be read, is ambiguous, or holds nothing usable."""


class StateError(StreamGCHMMError):
    """Stored state is damaged, incomplete or from a later release."""


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Add the path to an OSError that has none. A write to a full disk does not say which disk."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or os.fspath(path)
        raise
