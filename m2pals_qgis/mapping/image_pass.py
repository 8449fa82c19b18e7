"""The fourth step: the estimator goes over the image, and the wanted rasters are written."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.progress import Progress
from ..endmembers.choosing import Choice
from ..feedback import Feedback
from ..geo.staging import Staging
from ..inputs.preparing import warn_of_fills
from ..settings.files import FileSettings
from ..settings.jobs import Request
from .estimators import Estimator
from .fingerprint import fingerprint
from .maps import Maps
from .streaming import Totals, stream_maps
from .thumbnails import ThumbnailCanvas
from .tiles import TileRunner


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
) -> Mapped:
    image = choice.scene.image
    staging.protect([*choice.scene.files, *choice.files])
    maps = Maps(choice, estimator, staging.targets)
    canvas = ThumbnailCanvas(choice, estimator) if "report" in staging else None
    runner = _cluster_runner(request, choice, staging, feedback) if request.client else None
    totals = stream_maps(
        image,
        estimator,
        maps,
        {key: staging[key] for key in maps.layouts},
        progress,
        canvas,
        compression=request.settings.only(FileSettings).compression,
        runner=runner,
    )
    warn_of_fills(image, feedback)
    skipped = image.extent.size - totals.pixels
    feedback.note(
        f"{totals.pixels:,} pixels were unmixed on {len(image.bands)} bands, with a relative error "
        f"of {totals.relative_error:.2%}."
        + (f" {skipped:,} are nodata or masked." if skipped else "")
    )
    return Mapped(totals, canvas, runner)


def _cluster_runner(
    request: Request, choice: Choice, staging: Staging, feedback: Feedback
) -> TileRunner:
    endmembers = [(each.material, each.spectrum.tolist()) for each in choice.endmembers]
    files = [*choice.scene.files, *choice.files]
    identity = fingerprint(files, request.inputs, request.settings.values(), endmembers)
    return TileRunner(
        request.client, next(iter(staging.targets.values())).parent, identity, feedback
    )
