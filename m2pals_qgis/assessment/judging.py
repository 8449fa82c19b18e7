"""What Assess tells the user of a map's errors."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.agreement import Errors
from ..core.errors import UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..report.assessment_page import Findings
from .fraction_raster import FractionRaster
from .kinds import Plots, Surface, centres_of
from .origins import Origins
from .references import Reference
from .sample_fields import is_sample

_FEW_PAIRS, _ENOUGH_TO_JUDGE = 30, 10
_LEAST_R2 = 0.02


def tell_errors(
    by_material: Mapping[str, Errors], overall: Errors, unit: str, feedback: Feedback
) -> None:
    if not overall.n:
        raise UnusableDataError(
            f"No {unit} has both fractions and a reference. Check that it is labelled, and its "
            "position and CRS, or lower the least cover.",
            settings=["min_cover"],
        )
    named = by_material.items()
    if few := [f"{name} ({errors.n})" for name, errors in named if errors.n < _FEW_PAIRS]:
        feedback.warn(f"With so few {unit}s, these errors are rough: {listed(few)}.")
    if useless := [
        f"{name} (R\u00b2 {errors.r2:.2f}, bias {errors.bias:+.2f})"
        for name, errors in named
        if errors.n >= _ENOUGH_TO_JUDGE and errors.r2 < _LEAST_R2
    ]:
        feedback.warn(
            f"These are mapped no better than by one constant for all pixels: {listed(useless)}. "
            "Check their areas or spectra, or calibrate the run with plots."
        )
    each = [f"{name} {errors.rmse:.3f}" for name, errors in named if errors.n]
    feedback.note(
        f"Over all materials, RMSE is {overall.rmse:.3f} and MAE {overall.mae:.3f}. RMSE by "
        f"material: {listed(each, 30)}."
    )


def warn_of_reuse(raster: FractionRaster, reference: Reference, feedback: Feedback) -> None:
    origins, cover = Origins.from_tags(raster.tags, len(raster.names)), reference.cover
    used = f"'{reference.name}' was" if reference.mark in origins.marks else ""
    if isinstance(cover, Plots) and not used:
        found = origins.plots_at(centres_of(cover.shapes), raster.grid) >= 0
        labelled = np.isfinite(cover.shares).any(axis=0)
        if count := np.count_nonzero(found & labelled):
            used = f"{count:,} of the {labelled.sum():,} {cover.unit}s were"
    if used:
        feedback.warn(
            f"{used} used to make this map, so these errors are too low for the rest of it. For "
            "plots, give the cross-validated errors in the run's report; or assess with new plots."
        )


def tell_areas(findings: Findings, cover: Surface | Plots, feedback: Feedback) -> None:
    if findings.areas:
        shares = [
            f"{name} {each.m2 / each.whole_m2:.1%} ({each.low_m2 / each.whole_m2:.1%} to "
            f"{each.high_m2 / each.whole_m2:.1%})"
            for name, each in findings.areas.items()
        ]
        feedback.note(f"Shares without the map's bias, with 95 % intervals: {listed(shares, 30)}.")
    else:
        was_meant = isinstance(cover, Plots) and is_sample(cover.layer.fields)
        tell = feedback.warn if was_meant else feedback.note
        tell(f"No area is given with an interval. {findings.why_no_areas}")
