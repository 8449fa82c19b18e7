"""Writes the example scene, with its areas, a library and the truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..core.example import WAVELENGTHS, Landscape, make_landscape, variants
from ..feedback import Feedback
from ..geo.grid import Grid
from ..geo.protocol import Feature, Layer
from ..geo.staging import staged
from ..geo.vectors import write_layer
from ..geo.wkb import polygon_wkb
from ..geo.writing import result_raster
from ..settings.types import (
    FilePath,
)
from ..spectra.endmember_table import write_endmember_table
from ..spectra.library import Library
from .interface import job

EXAMPLE_FILES = {
    "scene": "scene.tif",
    "areas": "areas.gpkg",
    "library": "library.csv",
    "true_fractions": "true_fractions.tif",
    "true_endmembers": "true_endmembers.csv",
}
_SCALE = 10_000
_VARIANTS = 5


@job()
def write_example(out: FilePath, *, feedback: Feedback | None = None) -> Mapping[str, Path]:
    """Write a generated scene with areas, a library and the truth, and return its files by key.

    Args:
        out: A folder.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import write_example
        >>> list(write_example("example"))
        ['scene', 'areas', 'library', 'true_fractions', 'true_endmembers']
    """
    feedback = feedback or Feedback()
    landscape = make_landscape()
    materials = landscape.materials
    height, width = landscape.cube.shape[:2]
    grid = Grid(height, width, (500_000.0, 30.0, 0.0, 5_000_000.0, 0.0, -30.0), "EPSG:32631")
    with staged({key: Path(out, file) for key, file in EXAMPLE_FILES.items()}) as staging:
        _write_scene(staging["scene"], landscape, grid)
        feedback.progress(0.6)
        with result_raster(staging["true_fractions"], grid, materials) as writer:
            writer.write(grid.window, np.moveaxis(landscape.fractions, 2, 0))
        _write_areas(staging["areas"], landscape, grid)
        _write_spectra(staging["true_endmembers"], materials, materials, landscape.endmembers)
        _write_spectra(
            staging["library"],
            [f"{name} {number + 1}" for name in materials for number in range(_VARIANTS)],
            [name for name in materials for _ in range(_VARIANTS)],
            np.vstack(
                [variants(each, _VARIANTS, at) for at, each in enumerate(landscape.endmembers)]
            ),
        )
        feedback.progress(1)
    feedback.note(
        f"The example has {width} x {height} pixels, {len(WAVELENGTHS)} bands and these materials: "
        f"{', '.join(materials)}. Its place on the map is made up."
    )
    return staging.targets


def _write_scene(path: str, landscape: Landscape, grid: Grid) -> None:
    names = [f"{wavelength:g} nm" for wavelength in WAVELENGTHS]
    with result_raster(path, grid, names, "int16", -9999) as writer:
        for band, wavelength in enumerate(WAVELENGTHS):
            writer.set_tags({"wavelength": f"{wavelength:g}", "wavelength_units": "nm"}, band)
        writer.write(grid.window, np.moveaxis(np.rint(landscape.cube * _SCALE), 2, 0))


def _write_areas(path: str, landscape: Landscape, grid: Grid) -> None:
    features = [
        Feature(number, polygon_wkb([grid.to_map(ring)]), {"material": name, "count": "1"})
        for number, (name, ring) in enumerate(zip(landscape.materials, landscape.areas))
    ]
    layer = Layer("areas", grid.crs, ["material", "count"], features)
    write_layer(path, layer, "Polygon", [str, str])


def _write_spectra(
    path: str, names: Sequence[str], materials: Sequence[str], spectra: np.ndarray
) -> None:
    attributes = {"material": list(materials)}
    library = Library(list(names), spectra.round(5), WAVELENGTHS, attributes=attributes)
    write_endmember_table(path, library)
