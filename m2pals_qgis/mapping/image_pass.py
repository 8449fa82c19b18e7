"""The fourth step: the estimator goes over the image, and the wanted rasters are written."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.progress import Progress
from ..endmembers.choosing import Choice
from ..feedback import Feedback
from ..geo.image import Block
from ..geo.staging import Staging
from ..geo.whole_numbers import LARGEST, scale_for
from ..inputs.preparing import warn_of_fills
from ..settings.files import FileSettings
from ..settings.jobs import Request
from .estimators import Estimator
from .fingerprint import fingerprint
from .maps import Maps
from .streaming import Totals, stream_maps
from .thumbnails import ThumbnailCanvas
from .tiles import TileRunner

_FRACTIONS_SCALE = 1e-4
_HEADROOM = 3  # over the sample's largest value
_LEAST_RESIDUAL = 0.1  # of the sample's largest value
_TRIED_ABUNDANCES = 100_000


@dataclass(frozen=True, eq=False)
class Mapped:
    """`canvas` is there if a report is wanted, and `runner` if a cluster did the work."""

    totals: Totals
    canvas: ThumbnailCanvas | None
    runner: TileRunner | None


def map_image(
    request: Request,
    choice: Choice,
    estimator: Estimator,
    staging: Staging,
    feedback: Feedback,
    progress: Progress,
    tags: Mapping[str, str] | None = None,
) -> Mapped:
    """`tags` is metadata for the raster of fractions."""
    image = choice.scene.image
    staging.protect(choice.files)  # the job protected the scene when it opened it
    maps = Maps(choice, estimator, staging.targets)
    canvas = ThumbnailCanvas(choice, estimator) if "report" in staging else None
    runner = _cluster_runner(request, choice, staging, feedback) if request.client else None
    files = request.settings.only(FileSettings)
    scales = _scales(choice, estimator, maps) if files.data_type == "int16" else {}
    totals, cut = stream_maps(
        image,
        estimator,
        maps,
        {key: staging[key] for key in maps.layouts},
        progress,
        canvas,
        compression=files.compression,
        scales=scales,
        tags=tags or {},
        runner=runner,
    )
    warn_of_fills(image, feedback)
    for key, count in cut.items():
        feedback.warn(
            f"{count:,} values of the {key} lie beyond \u00b1{LARGEST * scales[key]:g}, the most "
            "that its whole numbers hold, and are stored as that. To keep them, choose float32 "
            "(DATA_TYPE, --data-type)."
        )
    skipped = image.extent.size - totals.pixels
    feedback.note(
        f"{totals.pixels:,} pixels were unmixed on {len(image.bands)} bands, with a relative error "
        f"of {totals.relative_error:.2%}."
        + (f" {skipped:,} are nodata or masked." if skipped else "")
    )
    return Mapped(totals, canvas, runner)


def _scales(choice: Choice, estimator: Estimator, maps: Maps) -> dict[str, float]:
    """For each raster of floats, from what the sample's pixels give."""
    sample = choice.scene.used_sample
    sample = sample[:: 1 + len(sample) * maps.endmember_count // _TRIED_ABUNDANCES].T[:, None]
    block = Block(sample.astype(np.float32), np.isfinite(sample).all(axis=0))
    scales = {}
    for key, values in maps(block, estimator(block)).items():
        if values.dtype.kind == "f":
            largest = np.abs(values[np.isfinite(values)]).max(initial=0)
            # A sample that fits perfectly says nothing of the other residuals.
            least = (
                _LEAST_RESIDUAL * np.nanmax(np.abs(sample)) if key in ("rmse", "residuals") else 1
            )
            scales[key] = scale_for(_HEADROOM * float(max(largest, least)))
    return {**scales, "fractions": _FRACTIONS_SCALE}


def _cluster_runner(
    request: Request, choice: Choice, staging: Staging, feedback: Feedback
) -> TileRunner:
    endmembers = [(each.material, each.spectrum.tolist()) for each in choice.endmembers]
    files = [*choice.scene.files, *choice.files]
    facts = request.inputs, request.settings.values(), endmembers, choice.carried
    identity = fingerprint(files, *facts)
    return TileRunner(
        request.client, next(iter(staging.targets.values())).parent, identity, feedback
    )
