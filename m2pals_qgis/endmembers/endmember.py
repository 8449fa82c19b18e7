"""A run's endmembers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import UnusableDataError
from ..geo.grid import Grid
from ..inputs.names import distinct_names
from ..inputs.scene import Scene

SHADE = "shade"
_PLACE_COLUMNS = ("material", "source", "row", "col", "x", "y")
_ADVICE_COLUMNS = ("stability", "runners_up", "advice")


@dataclass(frozen=True, eq=False)
class Endmember:
    """`spectrum` is on all of the raster's bands, with NaN in those that are not used.

    `row`, `col`, `x` and `y` are those of its pixel, or None for a library spectrum. `stability` is
    the share of resamples that pick it or a near-equal spectrum. `alternatives` are the next best
    picks, which `runners_up` names. `spectrum_name` is a library spectrum's name in its library.
    """

    name: str
    material: str
    source: str
    spectrum: np.ndarray
    row: int | None = None
    col: int | None = None
    x: float | None = None
    y: float | None = None
    stability: float | None = None
    runners_up: str = ""
    advice: str = ""
    alternatives: Sequence[Endmember] = ()
    spectrum_name: str = ""
    is_pinned: bool = False

    @property
    def is_shade(self) -> bool:
        return not np.count_nonzero(np.abs(self.spectrum) > 0)

    def at(self, position: Sequence[int] | np.ndarray, grid: Grid) -> Endmember:
        """The same endmember, as the pixel at a row and column."""
        x, y = grid.centres(np.array([position]))[0].tolist()
        return replace(self, row=int(position[0]), col=int(position[1]), x=x, y=y)

    def described(self) -> dict[str, object]:
        """All but the spectrum."""
        return {key: getattr(self, key) for key in ("name", *_PLACE_COLUMNS, *_ADVICE_COLUMNS)}


def completed(endmembers: Sequence[Endmember], scene: Scene, shade: bool) -> list[Endmember]:
    """With shade if it is wanted and lacking, and with names that differ."""
    endmembers = list(endmembers)
    if not materials_of(endmembers):
        raise UnusableDataError("Every endmember is all zeros. Give at least one real spectrum.")
    if shade and not any(each.is_shade for each in endmembers):
        black = scene.on_all_bands(np.zeros((1, len(scene.image.bands))))[0]
        endmembers.append(Endmember(SHADE, SHADE, SHADE, black))
    names = distinct_names([each.name for each in endmembers])
    return [replace(each, name=name) for each, name in zip(endmembers, names)]


def materials_of(endmembers: Sequence[Endmember]) -> list[str]:
    """In the order of the fraction bands. Shade is not a material."""
    return list(dict.fromkeys(each.material for each in endmembers if not each.is_shade))


def membership(endmembers: Sequence[Endmember]) -> np.ndarray:
    """(endmembers, materials), with a row of zeros for shade."""
    columns = {material: at for at, material in enumerate(materials_of(endmembers))}
    members = np.zeros((len(endmembers), len(columns)), np.float32)
    for row, each in zip(members, endmembers):
        if not each.is_shade:
            row[columns[each.material]] = 1
    return members


def spectra_of(endmembers: Sequence[Endmember], scene: Scene) -> np.ndarray:
    """(endmembers, used bands)."""
    return np.array([each.spectrum[scene.bands.good] for each in endmembers], dtype=float)
