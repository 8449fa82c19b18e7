"""The mixing model that abundances are solved under."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.choices import CONSTRAINTS
from .declaration import Settings, setting

COVERS = ("adaptive", "linear")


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
    cover: str | None = setting(
        "choice",
        "Estimate of cover",
        "adaptive learns how each material varies from its whole dictionary, and keeps dark "
        "materials out of shadows. linear is the abundances, summed by material and normalised. "
        "Unset, it is adaptive, but linear with the paper's search.",
        choices=COVERS,
    )
    max_rmse: float | None = setting(
        "number",
        "Largest residual of a modelled pixel",
        "Pixels that fit worse are unmodelled, and get no fractions. In the units of the residual "
        "map; MESMA's usual limit is a reflectance of 0.025.",
        minimum=0,
        metavar="RMSE",
    )
