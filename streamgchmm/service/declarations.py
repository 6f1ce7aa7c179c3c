"""What a Struct's field says about a setting: its type, help, default and the values it takes."""

from typing import Any, NamedTuple

import msgspec
from msgspec import inspect

_SWITCH_WORDS = {"yes": True, "on": True, "no": False, "off": False}  # besides true, false, 1 and 0


class Declaration(NamedTuple):
    annotation: Any
    kind: inspect.Type  # without its metadata, and without None
    help: str
    default: Any

    @property
    def is_table(self) -> bool:
        return isinstance(self.kind, inspect.DictType)

    @property
    def is_switch(self) -> bool:
        return isinstance(self.kind, inspect.BoolType)

    @property
    def choices(self) -> list[str]:
        return (
            [str(value) for value in self.kind.values] if isinstance(self.kind, inspect.LiteralType) else []
        )

    @property
    def placeholder(self) -> str:
        """What stands for the value in help."""
        if isinstance(self.kind, inspect.IntType | inspect.FloatType):
            return "NUMBER"
        return "CHOICE" if self.choices else "TEXT"

    def convert(self, value: Any) -> Any:
        """The value in its declared type, from TOML or from text. Raises ValueError with the cure."""
        if isinstance(value, str):
            value = self._from_text(value)
        try:
            return msgspec.convert(value, self.annotation, strict=False)
        except msgspec.ValidationError as error:
            problem = f"{error}; " if self.is_table else ""
            raise ValueError(f"{problem}give {self._expected()}") from None

    def _from_text(self, text: str) -> Any:
        if self.is_switch:
            return _SWITCH_WORDS.get(text.lower(), text)
        if self.is_table:
            try:
                return msgspec.json.decode(text)
            except msgspec.DecodeError:
                return text
        if isinstance(self.kind, inspect.FloatType):
            try:
                return float(text)  # msgspec alone refuses ".5"
            except ValueError:
                return text
        return {choice.lower(): choice for choice in self.choices}.get(text.lower(), text)

    def _expected(self) -> str:
        kind = self.kind
        if isinstance(kind, inspect.IntType | inspect.FloatType):
            bounds = {"at least": kind.ge, "above": kind.gt, "at most": kind.le, "below": kind.lt}
            stated = " and ".join(f"{word} {at:.10g}" for word, at in bounds.items() if at is not None)
            noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            return f"{noun}, {stated}" if stated else noun
        if isinstance(kind, inspect.DictType) and isinstance(kind.value_type, inspect.StructType):
            return "each entry a table of " + " and ".join(field.name for field in kind.value_type.fields)
        if isinstance(kind, inspect.StrType):
            return f"text that matches {kind.pattern}" if kind.pattern else "some text (in quotes, in TOML)"
        return "true or false" if self.is_switch else "one of " + ", ".join(self.choices)


def declarations(section: type[msgspec.Struct]) -> dict[str, Declaration]:
    """The settings that a Struct declares, by name."""
    defaults = section()
    declared = {}
    for field in msgspec.structs.fields(section):
        kind, description = _unwrap(inspect.type_info(field.type))
        declared[field.name] = Declaration(field.type, kind, description, getattr(defaults, field.name))
    return declared


def _unwrap(kind: inspect.Type, description: str = "") -> tuple[inspect.Type, str]:
    if isinstance(kind, inspect.Metadata):
        return _unwrap(kind.type, (kind.extra_json_schema or {}).get("description", description))
    if isinstance(kind, inspect.UnionType):
        return _unwrap(kind.types[0], description)
    return kind, description
