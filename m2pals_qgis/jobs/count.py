"""Estimates how many materials an image holds."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import SettingError, UnusableDataError
from ..core.hysime import hysime
from ..core.progress import part_of
from ..core.selection.error_curve import error_curve
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.staging import staged
from ..inputs.scene import Scene, open_scene, warn_of_fills
from ..report.count_page import write_count_page
from ..settings.counting import COUNT_OUTPUTS, COUNT_SETTINGS
from ..settings.declaration import checked_settings
from ..settings.image import ImageSettings
from ..settings.outputs import Destination, output_paths
from ..spectra.safe_csv import write_csv
from ..version import __version__

_MOST_TRIED = 40


@dataclass(frozen=True, eq=False)
class CountEstimate:
    """`hysime` is None where the image has too few bands or pixels for it.

    `suggested` is the number past which a further endmember gains little, and `errors` are the
    relative errors with 1, 2... endmembers.
    """

    files: Mapping[str, Path]
    hysime: int | None
    suggested: int
    errors: Sequence[float]


def count_endmembers(
    raster: str | os.PathLike,
    out: Destination,
    *,
    feedback: Feedback | None = None,
    **settings: Any,
) -> CountEstimate:
    """Estimate the number of materials in `raster`, and measure the error against it.

    `out` is a folder, or maps `table` and `report` to files. The settings are the command's flags,
    with underscores: `max_total=8`.
    """
    feedback = feedback or Feedback()
    settings = checked_settings(settings, COUNT_SETTINGS)
    most = settings["max_total"]
    if most > _MOST_TRIED:
        raise SettingError(
            f"{most:,} endmembers are more than an image can separate. Try at most {_MOST_TRIED} "
            "(MAX_TOTAL, --max-total)."
        )
    sampling, fitting = part_of(feedback.progress, 0, 0.1), part_of(feedback.progress, 0.1, 1)
    with staged(output_paths(out, COUNT_OUTPUTS)) as staging:
        with open_scene(raster, ImageSettings.taken_from(settings), feedback, sampling) as scene:
            staging.protect(scene.files)
            warn_of_fills(scene.image, feedback)
            dimension = _hysime(scene, feedback)
            curve = error_curve(scene.pixels, most, progress=fitting)
        errors = curve.errors.tolist()
        steps = [f"{at + 1}: {error:.2%}" for at, error in enumerate(errors)]
        feedback.note(f"Relative error by number of endmembers: {listed(steps, _MOST_TRIED)}.")
        feedback.note(f"Past {curve.supported} endmembers, a further one gains little.")
        if curve.supported == most:
            feedback.warn("The error still falls at the end. Try more (MAX_TOTAL, --max-total).")
        if "table" in staging:
            rows = zip(range(1, len(errors) + 1), errors, curve.bounds)
            write_csv(staging["table"], [("endmembers", "relative_error", "lower_bound"), *rows])
        if "report" in staging:
            record = {
                "inputs": {"raster": os.fspath(raster)},
                "settings": settings,
                "decisions": feedback.notes,
                "warnings": feedback.warnings,
                "versions": {"m2pals": __version__},
            }
            write_count_page(staging["report"], record, dimension, curve)
        feedback.progress(1)
        return CountEstimate(staging.targets, dimension, curve.supported, errors)


def _hysime(scene: Scene, feedback: Feedback) -> int | None:
    try:
        dimension = hysime(scene.pixels)
    except UnusableDataError as error:
        feedback.warn(f"{error} Go by the errors instead.")
        return None
    feedback.note(
        f"HySime finds {dimension} dimensions of signal. It counts each way in which a material "
        "varies, so on real images it is an upper bound."
    )
    return dimension
