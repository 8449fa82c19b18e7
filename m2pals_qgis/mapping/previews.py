"""What a preview shows: its endmembers and maps, and one pixel's fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.dictionary import Advice
from ..endmembers.choosing import Choice
from ..endmembers.endmember import Endmember, materials_of, membership
from ..geo.grid import Grid, Window
from ..inputs.scene import Scene
from .estimators import Estimate


@dataclass(frozen=True, eq=False)
class Preview:
    """The endmembers that the full run will choose, and its maps on a lattice of pixels.

    The lattice lies at `rows` and `cols` of `grid`. `fractions` is (materials, rows, columns), in
    the order of `colours`; `rmse` and `shade` are (rows, columns). `relative_error` and the share
    that is `unmodelled` are the lattice's. `counts` are those of all materials that take part, also
    those that give no endmember. `errors` are the expected mean absolute errors of the fractions,
    by material: cross-validated at so many `plots`, or without plots as the adaptive cover expects.
    """

    grid: Grid
    wavelengths: np.ndarray | None
    endmembers: Sequence[Endmember]
    colours: Mapping[str, str]
    counts: Mapping[str, str]
    rows: np.ndarray
    cols: np.ndarray
    fractions: np.ndarray
    rmse: np.ndarray
    shade: np.ndarray | None
    relative_error: float
    unmodelled: float
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    advice: Sequence[Advice] = ()
    errors: Mapping[str, float] = field(default_factory=dict)
    plots: int = 0


@dataclass(frozen=True, eq=False)
class PixelFit:
    """`spectrum` and `fit` are on all of the raster's bands. All is NaN for a nodata pixel.

    Before there are endmembers, it has no fit.
    """

    row: int
    col: int
    x: float
    y: float
    wavelengths: np.ndarray | None
    spectrum: np.ndarray
    fit: np.ndarray | None = None
    fractions: Mapping[str, float] = field(default_factory=dict)
    shade: float | None = None
    relative_error: float = np.nan


def preview_of(
    choice: Choice, colours: Mapping[str, str], rows: np.ndarray, cols: np.ndarray, found: Estimate
) -> Preview:
    fractions = found.cover(membership(choice.endmembers))
    solved = np.isfinite(found.rmse)
    return Preview(
        choice.scene.image.grid,
        choice.scene.bands.wavelengths,
        choice.endmembers,
        colours,
        {pool.material: str(pool.dictionary.count) for pool in choice.pools},
        rows,
        cols,
        fractions,
        found.rmse,
        _shade(choice, found),
        _relative_error(found),
        float(np.isnan(fractions[0][solved]).mean()) if solved.any() else 0.0,
    )


def bare_pixel(scene: Scene, pixel: Window) -> PixelFit:
    spectrum = scene.on_all_bands(scene.image.read(pixel).values[:, 0].T)[0]
    x, y = scene.image.grid.centres(np.array([pixel[:2]]))[0].tolist()
    return PixelFit(pixel.row, pixel.col, x, y, scene.bands.wavelengths, spectrum)


def fitted_pixel(choice: Choice, pixel: Window, found: Estimate) -> PixelFit:
    shares, shade = found.cover(membership(choice.endmembers)).ravel(), _shade(choice, found)
    return replace(
        bare_pixel(choice.scene, pixel),
        fit=choice.scene.on_all_bands(found.abundances[:, 0].T @ choice.spectra)[0],
        fractions=dict(zip(materials_of(choice.endmembers), shares.tolist())),
        shade=None if shade is None else shade.item(),
        relative_error=_relative_error(found),
    )


def _shade(choice: Choice, found: Estimate) -> np.ndarray | None:
    is_shade = [each.is_shade for each in choice.endmembers]
    return found.abundances[is_shade].sum(axis=0) if any(is_shade) else None


def _relative_error(found: Estimate) -> float:
    total = np.nansum(found.squared_values, dtype=float)
    residual = np.nansum(found.squared_residuals, dtype=float)
    return float(np.sqrt(residual / total)) if total > 0 else np.nan
