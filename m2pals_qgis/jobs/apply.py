"""Maps abundances for endmembers that are already known."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.progress import steps
from ..endmembers.endmember import Endmember
from ..endmembers.given import given_endmembers
from ..endmembers.table import library_of
from ..feedback import Feedback
from ..geo.protocol import Layer
from ..geo.staging import staged
from ..inputs.preparing import prepare_scene
from ..mapping.fitting import fit_estimator
from ..mapping.image_pass import map_image
from ..settings.jobs import ApplySettings, Request
from ..settings.outputs import APPLY_OUTPUTS, output_paths
from ..settings.types import (
    Colours,
    Counts,
    Destination,
    FilePath,
    Numbers,
    Source,
    Texts,
)
from ..writing.results import Result, write_results
from .interface import job


@job(ApplySettings)
def apply_endmembers(
    raster: FilePath,
    endmembers: Source | Sequence[Endmember] | np.ndarray,
    out: Destination,
    *,
    also: Iterable[str] = (),
    without: Iterable[str] = (),
    colours: Colours | None = None,
    client: Any = None,
    feedback: Feedback | None = None,
    plots: Source | None = None,
    pairs: Texts | Mapping[str, str] = (),
    reference_field: str = "",
    reference_scale: float | None = None,
    constraint: str = "nonnegative",
    shade: bool = False,
    cover: str | None = None,
    max_rmse: float | None = None,
    per_pixel: bool = False,
    min_bands: int | None = None,
    robust: bool = False,
    noise_weights: bool = False,
    smoothness: float = 0.0,
    confidence: bool = False,
    counts: Counts = (),
    total: int | None = None,
    library_material_field: str = "",
    library_filter: Texts = (),
    library_scale: float | None = None,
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
    compression: str = "deflate",
    data_type: str = "float32",
) -> Result:
    """Unmix an image with every one of the given endmembers, and write the results.

    Args:
        raster: The image.
        endmembers: An endmember table or any other library, a result's `endmembers`, or an array
            of (endmembers, bands) on the image's bands.
        out: A folder, or a dict from outputs' keys, such as "fractions", to files.
        also: Optional outputs to add to the folder: "dominant", "residuals".
        without: Usual outputs to leave out, such as "abundances" and "rmse".
        colours: `#rrggbb` by material.
        client: A Dask client. Its workers do the mapping, and an interrupted run resumes.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import apply_endmembers, write_example
        >>> example = write_example("example")
        >>> result = apply_endmembers(example["scene"], example["true_endmembers"], "applied")
        >>> result.files["fractions"].name
        'fractions.tif'
    """
    settings, feedback = ApplySettings.taken_from(locals()), feedback or Feedback()
    table = (
        endmembers if isinstance(endmembers, (str, os.PathLike, Layer)) else library_of(endmembers)
    )
    request = Request(
        "apply", {"raster": raster, "endmembers": table}, settings, colours or {}, client
    )
    paths = output_paths(out, APPLY_OUTPUTS, also, settings.values(), without)
    preparing, choosing, fitting, mapping = steps(feedback.progress, 2, 1, 1, 16)
    with staged(paths) as staging, prepare_scene(raster, settings, feedback, preparing) as scene:
        staging.protect(scene.files)
        choice = given_endmembers(scene, table, settings, feedback, choosing)
        fitted = fit_estimator(choice, settings, feedback, fitting)
        mapped = map_image(
            request, choice, fitted.estimator, staging, feedback, mapping, fitted.tags
        )
        return write_results(request, choice, fitted, mapped, staging, feedback)
