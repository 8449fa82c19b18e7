"""Compares a raster of fractions with a reference, and gathers the findings."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..core.agreement import Errors, errors_of
from ..core.progress import part_of
from ..core.survey.areas import Area
from ..feedback import Feedback
from ..geo.grid import Window
from ..report.assessment_page import Findings
from ..settings.fractions import AssessSettings
from ..settings.types import Source
from .comparison import at_plots, beside_surface
from .fraction_raster import FractionRaster
from .kinds import Plots, Surface, centres_of
from .references import open_reference
from .sample_areas import NOT_A_SAMPLE, NoSample, sample_of
from .tally import PIXEL_CELLS, PLOT_CELLS, Tally, painted
from .zone_sums import sum_raster

Write = Callable[[Window, np.ndarray], None]


def findings_of(
    raster: FractionRaster,
    cover: Surface | Plots,
    min_cover: float,
    feedback: Feedback,
    write_errors: Write | None = None,
) -> Findings:
    """`write_errors` gets windows of mapped minus reference."""
    names = [raster.names[band] for band in cover.bands]
    areas: list[Area] = []
    if isinstance(cover, Surface):
        tally, why_none = Tally(len(names), cover.extent, PIXEL_CELLS), NOT_A_SAMPLE
        for window, mapped, shares in beside_surface(raster, cover, min_cover, feedback.progress):
            tally.add_window(window, mapped, shares)
            if write_errors:
                write_errors(window, (mapped - shares).astype(np.float32))
    else:
        mapped = at_plots(raster, cover, min_cover, feedback, part_of(feedback.progress, 0, 0.3))
        areas, weights, why_none = _areas(raster, cover, mapped, feedback)
        tally = Tally(len(names), _around(cover, raster.grid.window), PLOT_CELLS)
        tally.add_plots(cover, mapped, weights)
        for window, errors in painted(cover, mapped - cover.shares, raster.grid):
            feedback.check()
            if write_errors:
                write_errors(window, errors)
    return Findings(
        dict(zip(names, tally.agreements)),
        cover.unit,
        tally.sketch(),
        tally.confusion / (tally.confusion.sum() or 1),
        dict(zip(names, areas)),
        why_none,
    )


def errors_by_material(
    raster: FractionRaster,
    reference: Source,
    feedback: Feedback,
    settings: AssessSettings | None = None,
) -> dict[str, Errors]:
    """Without areas, so that only the reference's ground is read."""
    settings = settings or AssessSettings()
    with open_reference(reference, raster, raster.names, settings, feedback) as opened:
        cover, least = opened.cover, settings.min_cover
        tally = Tally(len(cover.bands), raster.grid.window, 1)
        if isinstance(cover, Surface):
            for batch in beside_surface(raster, cover, least, feedback.progress):
                tally.add_window(*batch)
        else:
            mapped = at_plots(raster, cover, least, feedback, feedback.progress)
            tally.add_plots(cover, mapped, np.ones(mapped.shape[1]))
    return {raster.names[at]: errors_of([each]) for at, each in zip(cover.bands, tally.agreements)}


def _areas(
    raster: FractionRaster, plots: Plots, mapped: np.ndarray, feedback: Feedback
) -> tuple[list[Area], np.ndarray, str]:
    """The areas and the plots' weights, or the reason why there are none."""
    try:
        sample = sample_of(plots, mapped, raster, feedback)
        sums, whole = sum_raster(raster, part_of(feedback.progress, 0.3, 0.95))
        sample.require_reach(whole)
    except NoSample as reason:
        return [], np.ones(mapped.shape[1]), str(reason)
    weights = np.zeros(mapped.shape[1])
    weights[sample.chosen] = sample.design.weights
    return sample.areas(sums[list(plots.bands)], whole, sample.on_data), weights, ""


def _around(plots: Plots, raster: Window) -> Window:
    places = centres_of(plots.shapes)[:, ::-1]
    places = places[((places >= 0) & (places < raster[2:])).all(axis=1)].astype(int)
    if not len(places):
        return raster
    return Window(*places.min(axis=0).tolist(), *(np.ptp(places, axis=0) + 1).tolist())
