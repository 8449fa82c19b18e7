"""Finds endmembers among an image's own pixels, without areas or a library."""

from __future__ import annotations

import os

import numpy as np

from ..core.blind import check_request, pick_pixels
from ..core.extraction.extremes import ExtremePool
from ..core.progress import Progress, part_of, steps
from ..core.wording import listed
from ..endmembers.choosing import Choice
from ..endmembers.endmember import Endmember
from ..feedback import Feedback
from ..geo.staging import staged
from ..inputs.batches import pixel_batches
from ..inputs.preparing import prepare_scene
from ..inputs.scene import Scene
from ..mapping.fitting import Fitted
from ..mapping.image_pass import map_image
from ..mapping.plain import PlainEstimator
from ..settings.extraction import ExtractSettings
from ..settings.jobs import Request
from ..settings.outputs import EXTRACT_OUTPUTS, output_paths
from ..settings.types import (
    Destination,
    FilePath,
    Numbers,
    Source,
    Texts,
)
from ..writing.results import Result, write_results
from .interface import job


@job(ExtractSettings)
def extract_endmembers(
    raster: FilePath,
    out: Destination,
    *,
    feedback: Feedback | None = None,
    total: int = 6,
    method: str = "mpnals",
    search: str = "thorough",
    exclude: str = "",
    bad_bands: Numbers = "",
    sensor: str | None = None,
    wavelengths: Numbers | Texts | FilePath = "",
    widths: Numbers | float | FilePath = "",
    mask: Source | None = None,
    mask_values: Numbers | int = "",
    invert_mask: bool = False,
    extent: Numbers = "",
    raster_scale: float | None = None,
    raster_offset: float | None = None,
    resolution: str | int | None = None,
    keep_clouds: bool = False,
) -> Result:
    """Pick endmembers from an image's own pixels, and write their table and points.

    Args:
        raster: The image.
        out: A folder, or a dict from "endmembers", "points" and "run" to files.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import extract_endmembers, write_example
        >>> example = write_example("example")
        >>> len(extract_endmembers(example["scene"], "blind", total=4, method="snpa").endmembers)
        4
    """
    settings, feedback = ExtractSettings.taken_from(locals()), feedback or Feedback()
    request = Request("extract", {"raster": raster}, settings)
    preparing, choosing, judging = steps(feedback.progress, 1, 15, 4)
    with staged(output_paths(out, EXTRACT_OUTPUTS)) as staging:
        with prepare_scene(raster, settings, feedback, preparing) as scene:
            staging.protect(scene.files)
            choice = _choose(scene, settings, feedback, choosing)
            fitted = Fitted(PlainEstimator(choice.spectra, "nonnegative"))
            mapped = map_image(request, choice, fitted.estimator, staging, feedback, judging)
            return write_results(request, choice, fitted, mapped, staging, feedback)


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
