"""How long the panel's preview takes on an EnMAP-size scene, at first and after an edit."""

from __future__ import annotations

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Callable

import numpy as np

from m2pals_qgis.geo.backend import backend
from m2pals_qgis.geo.grid import Grid, Window
from m2pals_qgis.geo.opening import open_layer
from m2pals_qgis.geo.protocol import Feature, Layer
from m2pals_qgis.geo.wkb import polygon_wkb, read_parts
from m2pals_qgis.jobs.preview import Previewer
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


def timed(name: str, work: Callable[[], object], beside: float | None = None) -> float:
    """Prints the times, and gives that of the CPU."""
    wall, processor = time.perf_counter(), time.process_time()
    if work() is None:
        raise RuntimeError(f"{name} gave nothing")
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    share = f", {processor / beside:.2f} of the first preview's" if beside else ""
    print(f"{name:<42}{wall:6.2f} s, {processor:6.2f} s of CPU{share}")
    return processor


def with_one_moved(areas: Layer) -> Layer:
    """By a fifth of its size."""
    first, *others = areas.features
    ring = read_parts(first.wkb)[0].rings[0]
    moved = Feature(first.fid, polygon_wkb([ring + np.ptp(ring, axis=0) / 5]), first.attributes)
    return replace(areas, features=[moved, *others])


def time_an_edit(title: str, image: str, areas: Layer) -> None:
    print(title)
    previewer, edited = Previewer(), [with_one_moved(areas)]
    first = timed("  first preview", lambda: previewer.update(image, areas=[areas]))
    timed("  one area moved: first picture", lambda: previewer.draft(image, areas=edited), first)
    timed("  one area moved: exact picture", lambda: previewer.update(image, areas=edited), first)
    previewer.close()


def main() -> None:
    """With an image and its areas as arguments, it times those."""
    if sys.argv[1:]:
        time_an_edit(sys.argv[1], sys.argv[1], open_layer(sys.argv[2]))
        return
    patch = synthetic_scene(smooth_spectra(MATERIALS, BANDS, 0), 0, side=PATCH, variation=0.03)
    with tempfile.TemporaryDirectory() as folder:
        image = write_scene(Path(folder, "scene.tif"), patch)
        for side in (30, 100):
            time_an_edit(f"Areas of {side} x {side} pixels", image, square_areas(patch, side))


if __name__ == "__main__":
    main()
