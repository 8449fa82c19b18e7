"""One colour for each material."""

from __future__ import annotations

import colorsys
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from ..core.errors import SettingError
from ..inputs.names import name_key

# The first line that a word of the name is in decides, so "dry grass" is straw and not green.
_NATURAL = (
    ("npv dry dead senescent litter straw stubble", ("#e6d35a", "#b5a642")),
    ("water lake river sea ocean pond", ("#1f78d1", "#5fc4e8", "#1b4a9c")),
    ("snow ice cloud", ("#e8f4ff", "#a9c8e0")),
    ("tree forest wood woodland conifer canopy", ("#1b7f3b", "#4fae6a")),
    ("grass grassland lawn meadow pasture crop low", ("#9bd44a", "#c5e08a")),
    ("vegetation veg gv pv plant leaf shrub", ("#2fa84f", "#9bd44a", "#14632e")),
    ("sand beach", ("#f0d9a0",)),
    ("soil dirt earth bare ground clay", ("#c8913f", "#8c5a2b")),
    ("roof tile brick building", ("#d93a3a", "#f08a7a")),
    ("impervious urban built sealed", ("#d93a3a", "#b0509e")),
    ("asphalt road pavement street", ("#80808c", "#55555f")),
    ("concrete rock stone gravel", ("#bdb8b0", "#80808c")),
    ("metal steel", ("#9a7fd1",)),
    ("shade shadow burn burnt char", ("#45404f",)),
)
_PALETTE = (
    "#d55e00", "#009e73", "#0072b2", "#f0c030", "#cc79a7", "#56b4e9", "#7f3c8d", "#8c564b",
    "#bcbd22", "#e7298a", "#40e0d0", "#999999",
)  # fmt: skip
_CLEARLY_APART = 110


def material_colours(materials: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """`#rrggbb` for each material: the `given` one, a natural one, or one unlike the others."""
    known = {name_key(name): _checked(name, colour) for name, colour in given.items()}
    colours = {name: known[name_key(name)] for name in materials if name_key(name) in known}
    for name in materials:
        if name not in colours and (natural := _first_apart(_natural(name), colours)):
            colours[name] = natural
    hues, palette = _hues(), list(_PALETTE)
    for name in materials:
        if name not in colours:
            apart = _first_apart(palette, colours)
            palette = palette if apart else []  # once used up, it stays so
            colours[name] = apart or next(hues)
    return {name: colours[name] for name in materials}


def channels(colour: str) -> tuple[int, ...]:
    """Red, green and blue, from 0 to 255."""
    return tuple(bytes.fromhex(colour[1:]))


def _checked(name: str, colour: str) -> str:
    if not re.fullmatch(r"#[0-9a-fA-F]{6}", str(colour)):
        raise SettingError(f"The colour of '{name}' is '{colour}'. Write it as #rrggbb.")
    return colour.lower()


def _natural(name: str) -> Sequence[str]:
    words = set(re.findall(r"[^\W\d_]+", name_key(name)))
    words |= {word[:-1] for word in words if word.endswith("s")}
    if "non" in words:
        return ()
    return next((colours for known, colours in _NATURAL if words & set(known.split())), ())


def _first_apart(candidates: Sequence[str], taken: Mapping[str, str]) -> str | None:
    for colour in candidates:
        if all(_distance(colour, other) >= _CLEARLY_APART for other in taken.values()):
            return colour
    return None


def _distance(first: str, second: str) -> float:
    """Weighted as the eye weighs red, green and blue."""
    steps = zip((3, 4, 2), channels(first), channels(second))
    return math.sqrt(sum(weight * (one - other) ** 2 for weight, one, other in steps))


def _hues() -> Iterator[str]:
    """Steps of the golden angle, which never come back to a hue."""
    for step, lightness in enumerate(itertools.cycle((0.75, 0.3, 0.55))):
        levels = colorsys.hls_to_rgb((0.72 + step * 0.381966) % 1, lightness, 0.85)
        yield "#" + bytes(round(255 * level) for level in levels).hex()
