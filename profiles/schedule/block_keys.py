"""The keys that each kind of block has in a schedule file."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from profiles.parsing.sections import Section
from profiles.schedule.blocks import Setting

MAX_LABEL_LENGTH = 100


def _text_or_list(value: Any) -> Setting:
    """Reads a value as text, or a list as a flat tuple of texts."""
    if isinstance(value, dict) and len(value) == 1 and None in value.values():
        return f"{{{next(iter(value))}}}"  # YAML takes a bare {name} for a mapping
    if isinstance(value, list):
        items: list[str] = []
        for item in value:
            items += _as_tuple(_text_or_list(item))
        return tuple(items)
    if not isinstance(value, str):
        raise ValueError("give a value, or a list of values. Put quotes round one in braces.")
    return value


def _as_tuple(setting: Setting) -> tuple[str, ...]:
    return setting if isinstance(setting, tuple) else (setting,)


SettingValue = Annotated[Setting, BeforeValidator(_text_or_list)]
_Text = Annotated[str, BeforeValidator(_text_or_list)]


class BlockKeys(Section):
    """The key that any block may have."""

    label: Annotated[_Text, Field(max_length=MAX_LABEL_LENGTH)] = ""


class GroupKeys(BlockKeys):
    """The keys of a block that only gives its steps a label."""

    steps: list[Any]


class RepeatKeys(BlockKeys):
    """The keys of a `repeat` block."""

    repeat: _Text | None = None
    until: _Text | None = None
    steps: list[Any]


class ForKeys(BlockKeys):
    """The keys of a `for` block."""

    name: str = Field(alias="for")
    items: SettingValue = Field(alias="in")
    steps: list[Any]


class IfKeys(BlockKeys):
    """The keys of an `if` block."""

    condition: _Text = Field(alias="if")
    steps: list[Any]
    otherwise: list[Any] | None = Field(None, alias="else")


class EveryKeys(BlockKeys):
    """The keys of an `every` block."""

    every: _Text
    steps: list[Any]


class IncludeKeys(BlockKeys):
    """The keys of an `include`."""

    include: str
    given: dict[str, SettingValue] = Field(default_factory=dict, alias="with")
