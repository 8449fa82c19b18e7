"""Options for scenes that one clean model does not describe."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.errors import SettingError
from .declaration import Settings, setting
from .types import Counts

MOST_SMOOTHNESS = 10
_CONFLICTS = {
    (
        "per_pixel",
        "smoothness",
    ): "neighbours use different spectra, whose abundances do not compare",
    ("per_pixel", "confidence"): "the intervals are worked out for one set of endmembers",
    ("smoothness", "confidence"): "smoothing trades noise for a bias that the intervals cannot see",
}


@dataclass(frozen=True)
class OptionSettings(Settings):
    per_pixel: bool = setting(
        "flag",
        "Choose endmembers pixel by pixel",
        "For varied materials, as in MESMA. The counts and the total become each pixel's limits.",
        False,
    )
    min_bands: int | None = setting(
        "integer",
        "Least number of bands in a pixel",
        "A pixel that lacks some bands is unmixed from the rest, if it has this many. Unset, it "
        "needs all bands, or half of them in robust mode.",
        minimum=1,
        metavar="N",
    )
    robust: bool = setting(
        "flag",
        "Robust to impulses and stripes",
        "Finds damaged values and replaces them, before endmembers are chosen and pixels unmixed.",
        False,
    )
    noise_weights: bool = setting(
        "flag",
        "Weight bands by their noise",
        "Noisy bands count less. Their noise is estimated from the image.",
        False,
    )
    smoothness: float = setting(
        "number",
        "Spatial smoothness",
        "Strength of total variation on the abundances, relative to the noise: 0 is off, 1 suits "
        f"most noisy scenes, and {MOST_SMOOTHNESS} is the most.",
        0.0,
        minimum=0,
        maximum=MOST_SMOOTHNESS,
        metavar="STRENGTH",
    )
    confidence: bool = setting(
        "flag",
        "Map each fraction's uncertainty",
        "The half-width of a 90 % interval, from noise and from near-equal endmembers.",
        False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for pair, reason in _CONFLICTS.items():
            if all(getattr(self, name) for name in pair):
                first, second = (
                    f"'{each.label}' ({each.name.upper()}, {each.flag})"
                    for each in self.declared()
                    if each.name in pair
                )
                raise SettingError(
                    f"{first} and {second} cannot be combined: {reason}. Turn one of them off."
                )


@dataclass(frozen=True)
class PixelCountSettings(Settings):
    """Where endmembers are given, counts mean something only pixel by pixel."""

    counts: Counts = setting(
        "list",
        "Counts in each pixel",
        "With endmembers chosen pixel by pixel: the most spectra that a pixel takes of a material, "
        "as MATERIAL=COUNT, or a count alone for all. Separate several with semicolons. Default 1.",
        (),
        flag="--count",
        metavar="[MATERIAL=]COUNT",
    )
    total: int | None = setting(
        "integer",
        "Most endmembers in each pixel",
        "With endmembers chosen pixel by pixel: a limit over all materials.",
        minimum=1,
        metavar="R",
    )
