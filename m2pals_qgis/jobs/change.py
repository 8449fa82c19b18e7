"""The change of each material's fraction between two dates."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from ..assessment.fraction_raster import FractionRaster, open_fractions
from ..core.errors import BandMismatchError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.regridding import square_windows
from ..geo.staging import staged
from ..geo.writing import result_raster
from ..inputs.names import name_key
from ..settings.fractions import CHANGE_OUTPUTS
from ..settings.outputs import Destination, output_paths

_LEAST_COVER = 0.95
# Brown for loss and teal for gain, which colour-blind readers tell apart.
_RAMP = {-0.5: "#8c510a", -0.25: "#d8b365", 0.0: "#f5f5f5", 0.25: "#5ab4ac", 0.5: "#01665e"}


def fraction_change(
    before: str | os.PathLike,
    after: str | os.PathLike,
    out: Destination,
    *,
    feedback: Feedback | None = None,
) -> dict[str, Path]:
    """Write `after` minus `before` for each material of both, on the grid of `before`.

    `out` is a folder, or maps `change` to a file. Returns the same mapping.
    """
    feedback = feedback or Feedback()
    with staged(output_paths(out, CHANGE_OUTPUTS)) as staging:
        with open_fractions(before, feedback) as first, open_fractions(after, feedback) as second:
            staging.protect([*first.files, *second.files])
            if "change" in staging:
                _write_change(staging["change"], first, second, feedback)
                _write_style(Path(staging["change"]).with_suffix(".qml"))
        return staging.targets


def _write_change(
    path: str, before: FractionRaster, after: FractionRaster, feedback: Feedback
) -> None:
    earlier, later = _shared_bands(before, after, feedback)
    names = [before.names[band] for band in earlier]
    regridding = after.lying_on(before, feedback)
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
    if not any(band.description for each in (before, after) for band in each.dataset.bands):
        feedback.warn("Neither raster names its bands, so they are paired by their order.")
    return [earlier[key] for key in shared], [later[key] for key in shared]


def _write_style(path: Path) -> None:
    """QGIS loads the style beside a raster, also for a model's output and without the plugin."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    low, high = str(min(_RAMP)), str(max(_RAMP))
    renderer = SubElement(
        SubElement(root, "pipe"),
        "rasterrenderer",
        type="singlebandpseudocolor",
        band="1",
        opacity="1",
        classificationMin=low,
        classificationMax=high,
    )
    shader = SubElement(
        SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        clip="0",
        minimumValue=low,
        maximumValue=high,
        labelPrecision="2",
    )
    for value, colour in _RAMP.items():
        SubElement(shader, "item", value=str(value), color=colour, alpha="255", label=f"{value:+g}")
    ElementTree(root).write(path, encoding="utf-8")
