"""Failures that a user can cure. Each message is one line that names the cause and the cure."""


class StreamGCHMMError(Exception):
    """The command line prints the message, without a traceback, and exits with status 1."""


class SettingsError(StreamGCHMMError):
    """A flag, variable or configuration file is wrong. Exit status 2."""


class InputError(StreamGCHMMError):
    """An input cannot be read, is ambiguous, or holds nothing usable."""


class StateError(StreamGCHMMError):
    """Stored state is damaged, incomplete or from a later release."""
