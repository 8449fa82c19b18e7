"""Finds endmembers among an image's own pixels, without areas or a library."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..core.blind import check_request, pick_pixels
from ..core.extraction.extremes import ExtremePool
from ..core.progress import Progress, part_of
from ..core.wording import listed
from ..endmembers.choosing import Choice
from ..endmembers.endmember import Endmember
from ..feedback import Feedback
from ..geo.staging import staged
from ..inputs.batches import pixel_batches
from ..inputs.scene import Scene, open_scene
from ..settings.declaration import checked_settings
from ..settings.extraction import EXTRACT_SETTINGS, ExtractSettings
from ..settings.image import ImageSettings
from ..settings.outputs import EXTRACT_OUTPUTS, Destination, output_paths
from .run import Request, Result, write_results


def extract_endmembers(
    raster: str | os.PathLike,
    out: Destination,
    *,
    feedback: Feedback | None = None,
    **settings: Any,
) -> Result:
    """Pick endmembers from `raster`, and write their table and points as `unmix` does.

    `out` is a folder, or maps outputs' keys to files. The settings are the command's flags, with
    underscores: `total=5`, `method="nfindr"`.
    """
    feedback = feedback or Feedback()
    settings = checked_settings(settings, EXTRACT_SETTINGS)
    sampling, choosing, judging = (
        part_of(feedback.progress, *span) for span in ((0, 0.05), (0.05, 0.8), (0.8, 1))
    )
    with staged(output_paths(out, EXTRACT_OUTPUTS)) as staging:
        with open_scene(raster, ImageSettings.taken_from(settings), feedback, sampling) as scene:
            choice = _choose(scene, ExtractSettings.taken_from(settings), feedback, choosing)
            request = Request("extract", {"raster": raster}, settings, {})
            return write_results(request, choice, staging, feedback, judging)


def _choose(
    scene: Scene, settings: ExtractSettings, feedback: Feedback, progress: Progress
) -> Choice:
    image, sample = scene.image, scene.pixels
    check_request(settings.method, settings.total, len(image.bands))
    pool = ExtremePool(settings.total, len(image.bands))
    if len(sample) < image.extent.height * image.extent.width:
        for places, pixels in pixel_batches(image, image.extent, part_of(progress, 0, 0.6)):
            pool.add(pixels, places)
    picks = pick_pixels(
        sample,
        settings.total,
        settings.method,
        rare=pool.pixels,
        search=settings.search,
        progress=part_of(progress, 0.6, 1),
    )
    spectra = scene.on_all_bands(np.vstack([sample, pool.pixels])[picks])
    positions = np.vstack([scene.positions, pool.positions])[picks]
    source = os.path.basename(image.dataset.path)
    names = [f"endmember {number + 1}" for number in range(len(picks))]
    endmembers = [
        Endmember(name, name, source, spectrum).at(position, image.grid)
        for name, spectrum, position in zip(names, spectra, positions)
    ]
    places_of_picks = [f"row {row} col {col}" for row, col in positions]
    feedback.note(f"{settings.method} picked: {listed(places_of_picks, 30)}.")
    return Choice(scene, endmembers)
