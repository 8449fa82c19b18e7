"""A run's endmembers, and their table and points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..geo.grid import Grid
from ..geo.protocol import Feature, Layer
from ..geo.vectors import write_layer
from ..geo.wkb import point_wkb
from ..inputs.names import distinct_names
from ..inputs.scene import Scene
from ..spectra.endmember_table import write_endmember_table
from ..spectra.library import Library

SHADE = "shade"
_POINT_FIELDS = {"name": str, "material": str, "source": str, "row": int, "col": int}
_PLACE_COLUMNS = ("material", "source", "row", "col", "x", "y")
_ADVICE_COLUMNS = ("stability", "runners_up", "advice")


@dataclass(frozen=True, eq=False)
class Endmember:
    """`spectrum` is on all of the raster's bands, with NaN in those that are not used.

    `row`, `col`, `x` and `y` are those of its pixel, or None for a library spectrum. `stability` is
    the share of resamples that pick it or a near-equal spectrum.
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

    @property
    def is_shade(self) -> bool:
        return not np.nan_to_num(self.spectrum).any()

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
    if shade and not any(each.is_shade for each in endmembers):
        black = scene.on_all_bands(np.zeros((1, len(scene.image.bands))))[0]
        endmembers.append(Endmember(SHADE, SHADE, SHADE, black))
    names = distinct_names([each.name for each in endmembers])
    return [replace(each, name=name) for each, name in zip(endmembers, names)]


def materials_of(endmembers: Sequence[Endmember]) -> list[str]:
    """In the order of the fraction bands. Shade is not a material."""
    return list(dict.fromkeys(each.material for each in endmembers if not each.is_shade))


def spectra_of(endmembers: Sequence[Endmember], scene: Scene) -> np.ndarray:
    """(endmembers, used bands)."""
    return np.array([each.spectrum[scene.bands.good] for each in endmembers], dtype=float)


def write_table(path: str, endmembers: Sequence[Endmember], scene: Scene) -> None:
    rows = [each.described() for each in endmembers]
    columns = {
        key: ["" if row[key] is None else str(row[key]) for row in rows]
        for key in (*_PLACE_COLUMNS, *_ADVICE_COLUMNS)
    }
    library = Library(
        [each.name for each in endmembers],
        np.array([each.spectrum for each in endmembers]),
        scene.bands.wavelengths,
        attributes=columns,
    )
    write_endmember_table(path, library)


def write_points(path: str, endmembers: Sequence[Endmember], grid: Grid) -> None:
    features = [
        Feature(number, point_wkb(each.x, each.y), each.described())
        for number, each in enumerate(endmembers)
        if each.x is not None and each.y is not None
    ]
    layer = Layer(Path(path).stem, grid.crs, list(_POINT_FIELDS), features)
    write_layer(path, layer, "Point", list(_POINT_FIELDS.values()))
