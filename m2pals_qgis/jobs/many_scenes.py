"""Many scenes with one set of endmembers. Each gets a folder, and a finished one is kept."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Callable

from ..core.errors import SettingError, UnusableDataError
from ..core.progress import Progress, part_of
from ..feedback import Feedback
from ..settings.jobs import APPLY_SETTINGS, ApplySettings
from ..settings.library import LibrarySettings
from ..settings.options import PixelCountSettings
from ..settings.outputs import ENDMEMBERS, POINTS, RUN
from ..settings.plots import PlotSettings
from ..writing.results import Result
from .apply import apply_endmembers
from .scene_jobs import SceneJob, absolute, feedback_of, run_jobs

_FAILURES_NAMED = 5


def run_scenes(
    function: Callable[..., Result],
    rasters: Sequence[str],
    out: str | os.PathLike,
    arguments: Mapping[str, Any],
    feedback: Feedback,
    client: Any = None,
) -> list[Path]:
    """`unmix` or `apply_endmembers` on each raster. One raster alone writes straight into `out`.

    `unmix` chooses its endmembers on the first raster. A scene that fails does not stop the others.
    """
    if len(rasters) == 1:
        result = function(rasters[0], out=out, feedback=feedback, client=client, **arguments)
        return list(result.files.values())
    if function is apply_endmembers and arguments.get("plots"):
        raise SettingError(
            "Each scene would be calibrated on other plots. Calibrate one scene, or a VRT of all, "
            "and apply its endmember table.",
            settings=["plots"],
        )
    rasters = [absolute(raster) for raster in rasters]
    scenes = list(zip(rasters, _folders(rasters, Path(os.path.abspath(out)))))
    files: list[Path] = []
    progress: Progress = feedback.progress
    if function is not apply_endmembers:
        needed = ENDMEMBERS.key, RUN.key  # by the other scenes
        without = [key for key in arguments.get("without", ()) if key not in needed]
        first = SceneJob(function, *scenes.pop(0), {**arguments, "without": without})
        share = 1 / len(rasters)
        files += first.run(feedback_of(first, feedback, part_of(progress, 0, share)), client).files
        arguments, progress = (
            _for_other_scenes(arguments, first.folder),
            part_of(progress, share, 1),
        )
    ApplySettings.taken_from(arguments)  # checked once, and not for every scene
    jobs = [SceneJob(apply_endmembers, *scene, arguments) for scene in scenes]
    outcomes = run_jobs(jobs, feedback, progress, client)
    if failed := [f"{job.raster}: {e.failure}" for job, e in zip(jobs, outcomes) if e.failure]:
        raise UnusableDataError(
            f"{len(failed)} of {len(rasters)} scenes failed. The others are finished, and the same "
            "command will keep them. " + " ".join(failed[:_FAILURES_NAMED])
        )
    return files + [file for each in outcomes for file in each.files]


def _for_other_scenes(arguments: Mapping[str, Any], first: Path) -> dict[str, Any]:
    """What `apply_endmembers` needs to go on with the endmembers that `unmix` chose."""
    # These describe the sources. The table holds what came of them.
    spent = LibrarySettings, PixelCountSettings, PlotSettings
    kept = {each.name for group in APPLY_SETTINGS if group not in spent for each in fields(group)}
    given = {
        key: each for key, each in arguments.items() if key in kept or key in ("also", "without")
    }
    chosen_only = ENDMEMBERS.key, POINTS.key
    given["without"] = [key for key in given.get("without", ()) if key not in chosen_only]
    if given.get("per_pixel"):
        record = json.loads((first / RUN.file).read_text(encoding="utf-8"))
        given["counts"] = {each["material"]: each["count"] for each in record["dictionaries"]}
        given["total"] = arguments.get("total")
    return {**given, "endmembers": str(first / ENDMEMBERS.file)}


def _folders(rasters: Sequence[str], out: Path) -> list[Path]:
    """Named after the files, with as many of their folders as it takes to tell them apart."""
    steps = [(*Path(raster).parts[1:-1], Path(raster).stem) for raster in rasters]
    for depth in range(1, max(map(len, steps)) + 1):
        names = [re.sub(r'[\\/:*?"<>|]|^\.', "_", "_".join(each[-depth:])) for each in steps]
        if len({name.casefold() for name in names}) == len(names):
            return [out / name for name in names]
    raise SettingError(
        "Two rasters have the same folder and name, and would write to the same place. Give each "
        "scene once."
    )
