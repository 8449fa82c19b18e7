"""How long the panel's preview takes on an EnMAP-size scene, beside the full run."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Callable

import numpy as np

from m2pals_qgis.geo.backend import backend
from m2pals_qgis.geo.grid import Grid, Window
from m2pals_qgis.geo.protocol import Feature, Layer
from m2pals_qgis.geo.wkb import polygon_wkb
from m2pals_qgis.jobs.preview import Previewer
from m2pals_qgis.jobs.unmix import unmix
from tests.support.scenes import Scene
from tests.support.synthetic import smooth_spectra, synthetic_scene

GRID = Grid(1000, 1000, (400_000.0, 30.0, 0.0, 5_800_000.0, 0.0, -30.0), "EPSG:32633")
BANDS, MATERIALS, PATCH = 224, 6, 125


def write_scene(path: Path, patch: Scene) -> str:
    """The patch again and again, with new noise."""
    random, options = np.random.default_rng(0), {"INTERLEAVE": "BAND", "PHOTOMETRIC": "MINISBLACK"}
    writer = backend().create_raster(str(path), GRID, [""] * BANDS, "int16", -32768, options)
    strip = np.tile(np.moveaxis(10_000 * patch.cube, 2, 0).astype(np.int16), GRID.width // PATCH)
    for row in range(0, GRID.height, PATCH):
        noise = random.integers(-30, 31, strip.shape, dtype=np.int16)
        writer.write(Window(row, 0, PATCH, GRID.width), strip + noise)
    writer.close()
    return str(path)


def square_areas(patch: Scene, side: int) -> Layer:
    """Around each material's purest pixel, along the scene's diagonal."""
    features = []
    for number, name in enumerate(patch.materials):
        row, col = np.unravel_index(patch.fractions[..., number].argmax(), (PATCH, PATCH))
        corners = side * (np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) - 0.5)
        ring = GRID.to_map(corners + (col, row) + (number + 1) * PATCH)
        features.append(Feature(number, polygon_wkb([ring]), {"material": name}))
    return Layer("areas", GRID.crs, ["material"], features)


def report(name: str, work: Callable[[], object]) -> None:
    wall, processor = time.perf_counter(), time.process_time()
    work()
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print(f"{name:<42}{wall:6.2f} s, {processor:6.2f} s of CPU")


def main() -> None:
    patch = synthetic_scene(smooth_spectra(MATERIALS, BANDS, 0), 0, side=PATCH, variation=0.03)
    small, large = square_areas(patch, 30), square_areas(patch, 100)
    previewer = Previewer()
    with tempfile.TemporaryDirectory() as folder:
        image = write_scene(Path(folder, "scene.tif"), patch)
        report("first preview", lambda: previewer.update(image, areas=[small]))
        report("update, areas of 30 x 30 pixels", lambda: previewer.update(image, areas=[small]))
        report("update, areas of 100 x 100 pixels", lambda: previewer.update(image, areas=[large]))
        report("one pixel", lambda: previewer.fit_at(410_000, 5_790_000))
        previewer.close()
        report("full run, areas of 30 x 30 pixels", lambda: unmix(image, folder, areas=small))


if __name__ == "__main__":
    main()
