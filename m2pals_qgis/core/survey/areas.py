"""A material's area without the map's bias, from a stratified random sample.

This is the model-assisted difference estimator. With a weight w for each plot of the region,

    area = mapped area + whole area * sum(w * (label - map)) / sum(w),

which is right on average however wrong the map is. A better map only narrows the interval.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Errors of a map are mostly small and now and then large, and a few plots often show none that is
# large. So each stratum's variance is taken as if it had one more plot, with this error.
_UNSEEN_ERROR = 0.12
# Held-out errors share their fit, so their mean varies more than their spread shows.
_REUSE_WIDENING = 1.12


class Design(NamedTuple):
    """For each plot: its stratum, the ground it stands for, and its chance of being drawn.

    With `is_reused`, the plots also calibrated the map.
    """

    strata: np.ndarray
    weights: np.ndarray
    chances: np.ndarray
    is_reused: bool = False


def unpulled(errors: np.ndarray, pulls: np.ndarray, design: Design) -> tuple[np.ndarray, Design]:
    """For (materials, plots) whose labels moved the map by `pulls`.

    A plot stands for itself with its error as it is, and for other ground with its held-out error.
    """
    return errors + (1 - design.chances) * pulls, design._replace(is_reused=bool(pulls.any()))


class Area(NamedTuple):
    """A material's area without bias, and its 95 % interval, in a region of `whole_m2`."""

    m2: float
    low_m2: float
    high_m2: float
    mapped_m2: float
    whole_m2: float


def corrected_area(
    mapped: float, whole: float, errors: np.ndarray, design: Design, inside: np.ndarray
) -> Area:
    """`errors` are label minus map at all plots, of which `inside` marks those of the region.

    Each stratum needs two plots, unless it was drawn whole.
    """
    weights = np.where(inside, design.weights, 0) / design.weights[inside].sum()
    errors = np.where(inside, errors, 0)
    bias = float(weights @ errors)
    terms = weights * (errors - bias)
    variances, freedoms = [], []
    for stratum in np.unique(design.strata[inside]):
        members = design.strata == stratum
        count, here = np.count_nonzero(members), np.count_nonzero(members & inside)
        squares = np.sum((terms[members] - terms[members].mean()) ** 2)
        squares += (weights[members].max() * _UNSEEN_ERROR) ** 2
        undrawn = 1 - min(design.chances[members].mean(), 1)
        variances.append(undrawn * squares * count / max(count - 1, 1))
        freedoms.append(here)
    variance, reach = sum(variances), 0.0
    if variance:
        from scipy.special import stdtrit  # slow to load, and only plots need it

        # Satterthwaite's degrees of freedom.
        freedom = variance**2 / np.sum(np.square(variances) / freedoms)
        reach = (
            stdtrit(freedom, 0.975) * variance**0.5 * (_REUSE_WIDENING if design.is_reused else 1)
        )
    areas = np.clip(mapped + whole * (bias + np.array([0, -reach, reach])), 0, whole)
    return Area._make(map(float, (*areas, mapped, whole)))
