"""The change of each material's fraction between two dates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..assessment.fraction_raster import FractionRaster, lying_on, open_fractions
from ..core.errors import BandMismatchError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.regridding import square_windows
from ..geo.staging import staged
from ..geo.writing import result_raster
from ..inputs.names import name_key
from ..settings.fractions import CHANGE_OUTPUTS
from ..settings.outputs import output_paths
from ..settings.types import (
    Destination,
    FilePath,
)
from ..writing.style_files import write_change_style
from .interface import job

_LEAST_COVER = 0.95


@job()
def fraction_change(
    before: FilePath,
    after: FilePath,
    out: Destination,
    *,
    feedback: Feedback | None = None,
) -> dict[str, Path]:
    """Write the later fractions minus the earlier ones, and return the file by its key.

    Args:
        before: The earlier fractions, whose grid the result has.
        after: The later fractions.
        out: A folder, or a dict from "change" to a file.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import fraction_change, write_example
        >>> example = write_example("example")
        >>> truth = example["true_fractions"]
        >>> fraction_change(truth, truth, "change")["change"].name
        'change.tif'
    """
    feedback = feedback or Feedback()
    with staged(output_paths(out, CHANGE_OUTPUTS)) as staging:
        with open_fractions(before, feedback) as first, open_fractions(after, feedback) as second:
            staging.protect([*first.files, *second.files])
            if "change" in staging:
                _write_change(staging["change"], first, second, feedback)
                write_change_style(staging["change"])
        return staging.targets


def _write_change(
    path: str, before: FractionRaster, after: FractionRaster, feedback: Feedback
) -> None:
    earlier, later = _shared_bands(before, after, feedback)
    names = [before.names[band] for band in earlier]
    regridding = lying_on(after, before, feedback)
    if regridding.samples > 1:
        feedback.note("The later date is on another grid, and is averaged over the earlier pixels.")
    windows = square_windows(regridding.extent, max(len(before.names), len(after.names)))
    read_later = partial(after.read_whole, bands=later)
    sums, pixels = np.zeros(len(names)), 0
    with result_raster(path, before.grid, names, extent=regridding.extent) as writer:
        for done, window in enumerate(windows):
            feedback.progress(done / len(windows))
            change = regridding.averaged(read_later, len(later), window, _LEAST_COVER)
            change -= before.read_whole(window, earlier)
            writer.write(window, change)
            sums += np.nansum(change, axis=(1, 2), dtype=float)
            pixels += int(np.count_nonzero(~np.isnan(change[0])))
    if not pixels:
        raise UnusableDataError("No pixel has data on both dates. Check their position and masks.")
    for raster in (before, after):
        raster.check_sums(feedback)
    means = [f"{name} {total / pixels:+.3f}" for name, total in zip(names, sums)]
    feedback.note(f"Mean change over {pixels:,} pixels: {listed(means, 30)}.")
    feedback.progress(1)


def _shared_bands(
    before: FractionRaster, after: FractionRaster, feedback: Feedback
) -> tuple[Sequence[int], Sequence[int]]:
    earlier, later = (
        {name_key(name): at for at, name in enumerate(each.names)} for each in (before, after)
    )
    shared = [key for key in earlier if key in later]
    if not shared:
        raise BandMismatchError(
            f"The dates share no material: the earlier has {listed(before.names)}, and the later "
            f"{listed(after.names)}. Apply one endmember table to both (m2pals:applyendmembers, "
            "m2pals apply)."
        )
    if alone := [name for name in (*before.names, *after.names) if name_key(name) not in shared]:
        feedback.warn(f"Left out, as only one date has them: {listed(alone, 30)}.")
    if not (before.has_names or after.has_names):
        feedback.warn("Neither raster names its bands, so they are paired by their order.")
    return [earlier[key] for key in shared], [later[key] for key in shared]
