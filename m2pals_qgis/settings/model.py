"""The mixing model that abundances are solved under."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.choices import CONSTRAINTS
from .declaration import Settings, setting


@dataclass(frozen=True)
class ModelSettings(Settings):
    constraint: str = setting(
        "choice",
        "Constraint on abundances",
        "nonnegative allows for changes in brightness; sum-to-one is nonnegative too.",
        "nonnegative",
        choices=CONSTRAINTS,
    )
    shade: bool = setting(
        "flag",
        "Add a shade endmember",
        "A black endmember takes what a pixel's abundances lack to one. Fractions leave it out, "
        "and change only under sum-to-one.",
        False,
    )
