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
        "Add a shade endmember (changes fractions only under sum-to-one)",
        "A black endmember takes what a pixel's abundances lack to one. Fractions leave it out. "
        "The nonnegative constraint allows for shade by itself.",
        False,
    )
    max_rmse: float | None = setting(
        "number",
        "Largest residual of a modelled pixel",
        "Pixels that fit worse are unmodelled, and get no fractions. In the units of the residual "
        "map; MESMA's usual limit is a reflectance of 0.025.",
        minimum=0,
        metavar="RMSE",
    )
