"""Typer builds a command's flags from its signature, so generated flags must be put there."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

Command = Callable[..., None]


def with_flags(
    command: Command, parameter: str, flags: Mapping[str, Any], make: Callable[..., Any]
) -> Command:
    """Replace a parameter with `flags`. Its value is `make`, called with those that were given."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {name: value for name in flags if (value := arguments.pop(name, None)) is not None}
        command(**arguments, **{parameter: make(**given)})

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [kept for name, kept in own.items() if name != parameter]
    for name, flag in flags.items():
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        )
    vars(wrapped)["__signature__"] = inspect.Signature(parameters)
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped
