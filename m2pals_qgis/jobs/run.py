"""From chosen endmembers to all of a run's files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import UnusableDataError
from ..core.progress import Progress
from ..endmembers.choosing import Choice
from ..endmembers.endmember import Endmember, materials_of, write_points, write_table
from ..feedback import Feedback
from ..geo.categories import write_categories
from ..geo.image import Image
from ..geo.staging import Staging
from ..inputs.scene import warn_of_fills
from ..mapping.fingerprint import fingerprint
from ..mapping.maps import Maps
from ..mapping.options import estimator_with_options
from ..mapping.streaming import Totals, stream_maps
from ..mapping.thumbnails import Overview
from ..mapping.tiles import TileRunner
from ..settings.files import FileSettings
from ..settings.outputs import left_behind
from ..writing.colours import material_colours
from ..writing.record import run_record, write_record
from ..writing.run_report import write_report


@dataclass(frozen=True, eq=False)
class Result:
    """What a run gave.

    `files` maps the key of each output to its path, and `colours` each material to `#rrggbb`, in
    the order of the fraction bands. `relative_error` is that of the whole image, as a fraction.
    `record` is the content of run.json.
    """

    files: Mapping[str, Path]
    endmembers: Sequence[Endmember]
    colours: Mapping[str, str]
    relative_error: float
    record: Mapping[str, Any]


@dataclass(frozen=True)
class Request:
    """What the user asked for. `colours` are those that materials already have."""

    job: str
    inputs: Mapping[str, Any]
    settings: Mapping[str, Any]
    colours: Mapping[str, str]
    client: Any = None  # of a Dask cluster


def write_results(
    request: Request, choice: Choice, staging: Staging, feedback: Feedback, progress: Progress
) -> Result:
    scene, endmembers = choice.scene, choice.endmembers
    staging.protect([*scene.files, *choice.files])
    if stale := left_behind(staging.targets.values(), choice.files):
        feedback.warn(
            "These files beside the results are of an earlier run, and do not belong to this one: "
            f"{', '.join(path.name for path in stale)}. Delete them, or use another folder."
        )
    colours = material_colours(materials_of(endmembers), request.colours)
    if not colours:
        raise UnusableDataError("Every endmember is all zeros. Give at least one real spectrum.")
    estimator, options = estimator_with_options(choice, request.settings, feedback)
    maps = Maps(choice, estimator, staging.targets)
    paths = {key: staging[key] for key in maps.layouts}
    overview = Overview(choice, estimator, maps, len(colours)) if "report" in staging else None
    compression = FileSettings.taken_from(request.settings).compression
    runner = _cluster_runner(request, choice, staging, feedback) if request.client else None
    totals = stream_maps(
        scene.image,
        estimator,
        maps,
        paths,
        progress,
        overview,
        compression=compression,
        runner=runner,
    )
    _note_fit(scene.image, totals, feedback)
    for advice in choice.advice:
        feedback.warn(advice.message)

    record = {
        **run_record(request.job, request.inputs, request.settings, choice, feedback),
        "options": options,
        "colours": colours,
        "pixels_unmixed": totals.pixels,
        "relative_error": totals.relative_error,
        "outputs": {key: str(path) for key, path in staging.targets.items()},
    }
    if "dominant" in staging:
        write_categories(staging["dominant"], list(colours), list(colours.values()))
    if "endmembers" in staging:
        write_table(staging["endmembers"], endmembers, scene)
    if "points" in staging:
        write_points(staging["points"], endmembers, scene.image.grid)
    if overview:
        write_report(staging["report"], record, choice, overview)
    if "run" in staging:
        write_record(staging["run"], record)
    feedback.check()
    if runner:
        runner.clear()
    return Result(staging.targets, endmembers, colours, totals.relative_error, record)


def _cluster_runner(
    request: Request, choice: Choice, staging: Staging, feedback: Feedback
) -> TileRunner:
    endmembers = [(each.material, each.spectrum.tolist()) for each in choice.endmembers]
    files = [*choice.scene.files, *choice.files]
    identity = fingerprint(files, request.inputs, request.settings, endmembers)
    return TileRunner(
        request.client, next(iter(staging.targets.values())).parent, identity, feedback
    )


def _note_fit(image: Image, totals: Totals, feedback: Feedback) -> None:
    warn_of_fills(image, feedback)
    skipped = image.extent.height * image.extent.width - totals.pixels
    feedback.note(
        f"{totals.pixels:,} pixels were unmixed on {len(image.bands)} bands, with a relative error "
        f"of {totals.relative_error:.2%}."
        + (f" {skipped:,} are nodata or masked." if skipped else "")
    )
