"""How a setting is declared once for every front: `some_name`, `--some-name`, `SOME_NAME`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from ..core.errors import SettingError

Group = TypeVar("Group", bound="Settings")


@dataclass(frozen=True)
class Setting:
    """`kind` is flag, integer, number, text, list, choice, field, layer, raster, table or extent.

    A `list` is text that the command takes repeatedly. A `field` is an attribute of the areas.
    """

    kind: str
    label: str
    help: str
    default: Any = None
    choices: Sequence[str] = ()
    minimum: float | None = None
    metavar: str | None = None
    flag: str = ""
    advanced: bool = True
    name: str = ""

    def check(self, value: Any) -> None:
        if value is None and self.default is None:
            return
        wanted = None
        if self.kind == "choice" and value not in self.choices:
            wanted = f"one of: {', '.join(self.choices)}"
        elif self.kind in ("integer", "number"):
            number_type = Integral if self.kind == "integer" else Real
            lowest = -math.inf if self.minimum is None else self.minimum
            if not (isinstance(value, number_type) and lowest <= float(value) < math.inf):
                wanted = "a whole number" if self.kind == "integer" else "a number"
                wanted += "" if self.minimum is None else f" of at least {self.minimum:g}"
        if wanted:
            raise SettingError(
                f"'{value}' cannot be used for '{self.label}'. Set it ({self.name.upper()}, "
                f"{self.flag}) to {wanted}."
            )


def setting(kind: str, label: str, help: str, default: Any = None, **details: Any) -> Any:
    """A field of a `Settings` dataclass. `details` are the further fields of `Setting`."""
    declared = {"kind": kind, "label": label, "help": help, "default": default, **details}
    return field(default=default, metadata=declared)


@dataclass(frozen=True)
class Settings:
    """Base of the groups. Values are checked on creation."""

    def __post_init__(self) -> None:
        for declared in self.declared():
            declared.check(getattr(self, declared.name))

    @classmethod
    def declared(cls) -> list[Setting]:
        return [
            Setting(name=each.name, **{"flag": f"--{each.name.replace('_', '-')}", **each.metadata})
            for each in fields(cls)
        ]

    @classmethod
    def taken_from(cls: type[Group], values: Mapping[str, Any]) -> Group:
        """The group's own settings among `values`. None stands for the default."""
        names = [each.name for each in fields(cls)]
        return cls(**{name: values[name] for name in names if values.get(name) is not None})


def checked_settings(values: Mapping[str, Any], groups: Sequence[type[Settings]]) -> dict[str, Any]:
    """Every setting of `groups` with its value or default. Unknown names are refused."""
    complete = {
        each.name: getattr(settings, each.name)
        for settings in (group.taken_from(values) for group in groups)
        for each in fields(settings)
    }
    if unknown := sorted(set(values) - set(complete)):
        raise SettingError(
            f"There is no setting '{unknown[0]}' here. Use one of: {', '.join(complete)}."
        )
    return complete
