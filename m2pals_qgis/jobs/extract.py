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

_CLEARANCE = 3  # pixels
_LEAST_CLEAR = 0.25  # of the image; where gaps are everywhere, their edges have to serve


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
    image = scene.image
    check_request(settings.method, settings.total, len(image.bands))
    pool, clear = _candidates(scene, settings.total, _CLEARANCE, part_of(progress, 0, 0.5))
    if clear.mean() < _LEAST_CLEAR:
        pool, clear = _candidates(scene, settings.total, 0, part_of(progress, 0.5, 0.6))
    elif not clear.all():
        feedback.note(
            f"Pixels within {_CLEARANCE} of nodata or the mask are passed over, since the edges of "
            f"scenes and clouds hold odd values: {1 - clear.mean():.1%} of the image."
        )
    sample = scene.pixels[clear]
    picks = pick_pixels(
        sample,
        settings.total,
        settings.method,
        rare=pool.pixels,
        search=settings.search,
        progress=part_of(progress, 0.6, 1),
    )
    spectra = scene.on_all_bands(np.vstack([sample, pool.pixels])[picks])
    positions = np.vstack([scene.positions[clear], pool.positions])[picks]
    source = os.path.basename(image.dataset.path)
    names = [f"endmember {number + 1}" for number in range(len(picks))]
    endmembers = [
        Endmember(name, name, source, spectrum).at(position, image.grid)
        for name, spectrum, position in zip(names, spectra, positions)
    ]
    places_of_picks = [f"row {row} col {col}" for row, col in positions]
    feedback.note(f"{settings.method} picked: {listed(places_of_picks, 30)}.")
    return Choice(scene, endmembers)


def _candidates(
    scene: Scene, total: int, clearance: int, progress: Progress
) -> tuple[ExtremePool, np.ndarray]:
    """The extreme pixels of the image, and which of its sample, that lie clear of its gaps."""
    image, pool = scene.image, ExtremePool(total, len(scene.image.bands))
    if len(scene.pixels) == image.extent.size:
        return pool, np.ones(len(scene.pixels), bool)
    to_number = np.array([image.grid.width, 1])
    sampled, clear = scene.positions @ to_number, np.zeros(len(scene.pixels), bool)
    for places, pixels in pixel_batches(image, image.extent, progress, clearance):
        pool.add(pixels, places)
        numbers = places @ to_number
        clear |= numbers[np.searchsorted(numbers[:-1], sampled)] == sampled
    return pool, clear
