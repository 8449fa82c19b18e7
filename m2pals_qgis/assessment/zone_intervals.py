"""Each zone's areas without the map's bias, from the check plots that lie in it."""

from __future__ import annotations

import numpy as np

from ..core.survey.areas import Area
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.coverage import Outlines
from ..geo.grid import Window
from ..geo.protocol import Layer
from .comparison import at_plots
from .fraction_raster import FractionRaster
from .kinds import Plots, Surface
from .sample_areas import LEAST_PLOTS, NOT_A_SAMPLE, NoSample, sample_of
from .zone_sums import sum_raster

_LEAST_COVER = 0.95
_PARTS = {"m2": "adjusted_m2", "low_m2": "low_m2", "high_m2": "high_m2"}


def interval_columns(
    raster: FractionRaster,
    plots: Surface | Plots,
    zones: Layer,
    outlines: Outlines,
    sums: tuple[np.ndarray, np.ndarray],
    feedback: Feedback,
) -> dict[str, list]:
    """`sums` are the (zones, materials) mapped areas, and each zone's area with data."""

    def check(fraction: float) -> None:
        feedback.check()

    try:
        if isinstance(plots, Surface):
            raise NoSample(NOT_A_SAMPLE)
        mapped = at_plots(raster, plots, _LEAST_COVER, feedback, check)
        sample = sample_of(plots, mapped, raster, feedback)
        sample.require_reach(sum_raster(raster, check)[1])
    except NoSample as reason:
        feedback.warn(f"No area is given with an interval. {reason}")
        return {}
    members = np.zeros((len(outlines.each), len(sample.chosen)), bool)
    for plot in np.flatnonzero(sample.on_data):
        col, row = map(int, sample.centres[plot])
        for zone, _, cover in outlines.covers(Window(row, col, 1, 1)):
            members[zone, plot] = cover[0, 0] >= 0.5
    counts = members.sum(axis=1)
    found: list[list[Area] | None] = [
        sample.areas(areas[list(plots.bands)], whole, inside) if count >= LEAST_PLOTS else None
        for areas, whole, inside, count in zip(*sums, members, counts)
    ]
    if thin := [str(each.fid) for each, areas in zip(zones.features, found) if areas is None]:
        feedback.warn(
            f"These zones hold fewer than {LEAST_PLOTS} labelled plots, and get no interval: "
            f"{listed(thin)}. Draw more plots, or join zones."
        )
    columns: dict[str, list] = {"plots": counts.tolist()}
    for at, band in enumerate(plots.bands):
        for part, suffix in _PARTS.items():
            values = [getattr(each[at], part) if each else None for each in found]
            columns[f"{raster.names[band]}_{suffix}"] = values
    return columns
