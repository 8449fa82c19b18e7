"""How a setting is declared once for every front: `some_name`, `--some-name`, `SOME_NAME`."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from ..core.choices import check_choice
from ..core.errors import SettingError
from ..geo.protocol import Layer

Group = TypeVar("Group", bound="Settings")
_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Setting:
    """`kind` is flag, integer, number, text, list, choice, field, layer, raster, table or extent.

    A `list` is text that the command takes repeatedly. A `field` is an attribute of the areas.
    `takes` is the Python keyword's type, where that is wider than the type of the kept value.
    """

    kind: str
    label: str
    help: str
    default: Any = None
    choices: Sequence[str] = ()
    minimum: float | None = None
    maximum: float | None = None
    metavar: str | None = None
    flag: str = ""
    advanced: bool = True
    name: str = ""
    takes: str = ""

    def accepted(self, value: Any) -> Any:
        """`value` in the setting's own type. None stands for the default."""
        if value is None:
            return self.default
        if self.kind == "choice":
            value = str(value) if isinstance(value, Integral) else value
            check_choice(self.name, value, self.choices)
            return value
        if self.kind == "flag":
            switch = _SWITCHES.get(str(value).strip().lower())
            return self._refuse(value, "true or false") if switch is None else switch
        if self.kind in ("integer", "number"):
            return self._number(value)
        if self.kind in ("layer", "raster", "table"):
            files = (str, os.PathLike) if self.kind == "raster" else (str, os.PathLike, Layer)
            return value if isinstance(value, files) else self._refuse(value, "a file")
        if self.kind == "list":
            return self._list(value)
        return self._text(value)

    def _number(self, value: Any) -> float:
        whole = self.kind == "integer"
        low = -math.inf if self.minimum is None else self.minimum
        high = math.inf if self.maximum is None else self.maximum
        is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
        if is_number and math.isfinite(value) and low <= value <= high:
            return int(value) if whole else float(value)
        bounds = "" if self.minimum is None else f" of at least {low:g}"
        bounds = bounds if self.maximum is None else f" from {low:g} to {high:g}"
        return self._refuse(value, ("a whole number" if whole else "a number") + bounds)

    def _list(self, value: Any) -> Any:
        if isinstance(value, Mapping) and self.takes != "Texts":
            return value
        entries = value if isinstance(value, (list, tuple, set)) else [value]
        if not all(isinstance(each, (str, Integral)) for each in entries):
            self._refuse(value, "text, or a list of texts")
        return [str(each) for each in entries] or self.default

    def _text(self, value: Any) -> str:
        if isinstance(value, (str, os.PathLike)):
            return os.fspath(value)
        if self.kind == "extent" and hasattr(value, "bottom"):  # rasterio's bounds
            value = value.left, value.right, value.bottom, value.top
        entries = value if isinstance(value, (list, tuple, range, np.ndarray)) else [value]
        is_plain = all(isinstance(e, (str, Real)) and not isinstance(e, bool) for e in entries)
        if self.takes == "str" or not is_plain:
            self._refuse(value, "text" if self.takes == "str" else "text, or a list of numbers")
        return ",".join(map(str, entries))

    def _refuse(self, value: Any, wanted: str) -> Any:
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
    """Base of the groups. A job's settings inherit its groups. Values are checked on creation."""

    def __post_init__(self) -> None:
        for each in self.declared():
            object.__setattr__(self, each.name, each.accepted(getattr(self, each.name)))

    @classmethod
    def groups(cls) -> tuple[type[Settings], ...]:
        return tuple(base for base in cls.__bases__ if issubclass(base, Settings))

    @classmethod
    def declared(cls) -> list[Setting]:
        """In the order of the groups."""
        by_name = {
            each.name: Setting(
                name=each.name,
                **{"flag": f"--{each.name.replace('_', '-')}", "takes": each.type, **each.metadata},
            )
            for each in fields(cls)
        }
        inherited = [each.name for group in cls.groups() for each in group.declared()]
        return [by_name[name] for name in dict.fromkeys([*inherited, *by_name])]

    @classmethod
    def taken_from(cls: type[Group], values: Mapping[str, Any]) -> Group:
        """The group's own settings among `values`."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})

    def values(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in self.declared()}

    def only(self, group: type[Group]) -> Group:
        """The settings that `group` has too, and its defaults for the rest."""
        return group.taken_from(vars(self))
