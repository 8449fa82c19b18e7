"""Areas without the map's bias, from the labels of a probability sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.survey.areas import Area, Design, corrected_area, unpulled
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.ground import Ground
from .fraction_raster import FractionRaster
from .kinds import Plots, centres_of
from .origins import Origins
from .sample_fields import PLOT, SKIPPED, STRATUM, STRATUM_AREA, WEIGHT, is_sample
from .share_fields import column_of
from .zone_sums import polygons_of

LEAST_PLOTS = 10
NOT_A_SAMPLE = (
    "The reference is no probability sample: where places were chosen, their errors need not "
    "stand for the rest of the map. Draw check plots (m2pals:checkplots, m2pals plots), and label "
    "those."
)
_MOST_UNSAMPLED = 0.02
_MOST_SKIPPED = 0.1


class NoSample(Exception):
    """Why a reference gives no interval."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The labelled plots. `chosen` are their indices among all, and `centres` are in pixels.

    `errors` is label minus map as (bands, plots), and NaN where the map has no data.
    """

    chosen: np.ndarray
    centres: np.ndarray
    errors: np.ndarray
    design: Design
    area: float

    @property
    def on_data(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.errors[0]))

    def areas(self, mapped: np.ndarray, whole: float, inside: np.ndarray) -> list[Area]:
        """For a region that holds the plots `inside`, where the map has the (bands,) areas."""
        return [
            corrected_area(area, whole, errors, self.design, inside)
            for area, errors in zip(mapped, self.errors)
        ]

    def require_reach(self, mapped_area: float) -> None:
        if mapped_area > (1 + _MOST_UNSAMPLED) * self.area:
            raise NoSample(
                f"The plots were drawn from {self.area / mapped_area:.0%} of the ground that these "
                "fractions cover. Draw them from this raster, or clip it to their ground."
            )


def sample_of(
    cover: Plots, mapped: np.ndarray, raster: FractionRaster, feedback: Feedback
) -> Sample:
    """`mapped` is the raster at the plots. Raises `NoSample`."""
    if not is_sample(cover.layer.fields):
        raise NoSample(NOT_A_SAMPLE)
    shares, labelled = cover.shares, np.isfinite(cover.shares).all(axis=0)
    chosen, design, area = design_of(cover, labelled)
    centres = centres_of(cover.shapes)[chosen]
    pulls = _pulls(raster, centres, feedback)[list(cover.bands)]
    errors, design = unpulled((shares - mapped)[:, chosen], pulls, design)
    sample = Sample(chosen, centres, errors, design, area)
    if (count := np.count_nonzero(sample.on_data)) < LEAST_PLOTS:
        raise NoSample(f"Only {count} labelled plots lie on data. Label at least {LEAST_PLOTS}.")
    if undrawn := np.count_nonzero(labelled) - len(chosen):
        feedback.warn(f"Plots left out because they have no stratum or weight: {undrawn:,}.")
    # Plots after the last labelled one were not passed over: any first few are a sample.
    numbers = column_of(cover.layer, PLOT)
    passed = (column_of(cover.layer, SKIPPED) > 0) | (numbers < numbers[chosen].max())
    skipped = np.count_nonzero(passed & ~labelled)
    if skipped > _MOST_SKIPPED * (skipped + len(chosen)):
        feedback.warn(
            f"{skipped} plots were skipped or left empty. The areas take them to be like the "
            "others; if they were the hard ones, some bias stays. Label them as well as you can."
        )
    return sample


def design_of(plots: Plots, labelled: np.ndarray) -> tuple[np.ndarray, Design, float]:
    """The indices of the labelled plots that were drawn, their design, and the sampled area."""
    layer = plots.layer
    strata, weights, areas = (column_of(layer, each) for each in (STRATUM, WEIGHT, STRATUM_AREA))
    drawn = np.isfinite(strata + weights + areas) & (weights > 0) & (areas > 0)
    chosen = np.flatnonzero(drawn & labelled)
    # Pixels differ in size where the CRS is not of equal area. Points all count the same.
    sizes = np.array(Ground(layer.crs).polygon_areas(polygons_of(layer)))
    sizes = np.where(sizes > 0, sizes, 1)
    grounds, chances, total, thin = np.zeros(len(drawn)), np.zeros(len(drawn)), 0.0, []
    for stratum in np.unique(strata[drawn]):
        members = drawn & (strata == stratum)
        area, used = areas[members][0], members & labelled
        if np.ptp(areas[members]) > 1e-6 * area or np.ptp(weights[members]) > 1e-6:
            raise NoSample("The layer mixes plots of several samples. Give one sample alone.")
        chances[used] = used.sum() / (weights[members].sum())
        grounds[used], total = area * sizes[used] / max(sizes[used].sum(), 1e-30), total + area
        if used.sum() < min(2, round(weights[members].sum())):
            thin.append(f"{stratum:g}")
    if thin or not total:
        raise NoSample(
            f"These strata have fewer than two labelled plots: {listed(thin)}. Label more plots."
        )
    return chosen, Design(strata[chosen], grounds[chosen], chances[chosen]), total


def _pulls(raster: FractionRaster, centres: np.ndarray, feedback: Feedback) -> np.ndarray:
    """(materials, plots): what a map that was calibrated on a plot owes to that plot's label."""
    origins = Origins.from_tags(raster.tags, len(raster.names))
    found = origins.plots_at(centres, raster.grid)
    pulls = np.zeros((len(centres), len(raster.names)))
    if (used := found >= 0).any():
        pulls[used] = origins.pulls[found[used]]
        if np.isnan(pulls).any():
            raise NoSample("The plots calibrated this map. Give its fractions with all bands.")
        feedback.note(
            f"{used.sum():,} plots also calibrated the map. For the areas, each is compared with "
            "what the map would show without it, so the intervals still hold."
        )
    return pulls.T
