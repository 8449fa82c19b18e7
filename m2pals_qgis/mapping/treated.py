"""Least squares on pixels that are repaired, weighted or lack bands."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..core.abundances.partial import solve_incomplete
from ..core.cleaning.treatment import Treatment
from ..core.errors import BandMismatchError, UnusableDataError
from ..core.progress import Progress, no_progress
from ..geo.image import Block
from .estimators import Estimate, RasterLayout, fill_shade

NO_COUNT = 65535
_CHUNK = 4096
_SAMPLE = 4000
Summary = dict[str, Any]  # `title`, `summary` and figures, for the log, the report and run.json


class Unmixed(NamedTuple):
    """A row for each pixel. `squares` are its sums of squared residuals and of squared values,
    over the bands that it has. `repaired` is (pixels, bands), and `extras` are by output's key.
    """

    abundances: np.ndarray
    squares: np.ndarray
    repaired: np.ndarray
    extras: dict[str, np.ndarray]


class TreatedEstimator:
    """Other ways to solve treated pixels change `solve`, `refine` or `further`.

    `check` is called often, and raises to cancel.
    """

    margin = 0

    def __init__(self, endmembers: np.ndarray, constraint: str, treatment: Treatment) -> None:
        self.treatment, self.constraint = treatment, constraint
        self.endmembers = np.asarray(endmembers, dtype=float)
        self.weighted = treatment.weighted(self.endmembers)
        self.unknowns = int(np.count_nonzero(self.endmembers.any(axis=1)))
        self.check: Progress = no_progress
        self.extras = {"damage": RasterLayout(("missing", "repaired"), "uint16", NO_COUNT)}

    def __getstate__(self) -> dict[str, Any]:
        """Another process cannot ask this one whether the run was cancelled."""
        return {**vars(self), "check": no_progress}

    def solve(self, pixels: np.ndarray) -> np.ndarray:
        return solve_incomplete(pixels, self.weighted, self.constraint, self.check)

    def refine(self, pixels: np.ndarray, where: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """The abundances of a whole window, whose pixels lie at the True cells of `where`."""
        return abundances

    def further(self, pixels: np.ndarray, abundances: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def summaries(self, sample: Unmixed) -> dict[str, Summary]:
        return {}

    def __call__(self, block: Block) -> Estimate:
        counts = np.isfinite(block.values).sum(axis=0)
        where = counts >= self.treatment.min_bands
        unmixed = self.unmix(np.moveaxis(block.values, 0, -1)[where], where)
        fill_shade(unmixed.abundances, self.endmembers)
        damage = np.c_[len(block.values) - counts[where], unmixed.repaired.sum(axis=1)]
        extras = {
            key: _on_window(values, where, self.extras[key].dtype, self.extras[key].nodata)
            for key, values in {"damage": damage, **unmixed.extras}.items()
        }
        maps, sums = _on_window(unmixed.abundances, where), _on_window(unmixed.squares, where)
        return Estimate(maps, sums[0], sums[1], np.maximum(counts, 1), extras)

    def unmix(self, pixels: np.ndarray, where: np.ndarray | None = None) -> Unmixed:
        """For (pixels, bands). Without `where` they have no neighbours."""
        chunks = [slice(first, first + _CHUNK) for first in range(0, len(pixels), _CHUNK)]
        treated = np.empty(pixels.shape, np.result_type(pixels, np.float32))
        repaired = np.empty(pixels.shape, bool)
        abundances = np.empty((len(pixels), len(self.endmembers)))
        for rows in chunks:
            mended, repaired[rows] = self.treatment.repaired(pixels[rows], self.check)
            treated[rows] = self.treatment.weighted(mended)
            abundances[rows] = self.solve(treated[rows])
        if where is not None and len(pixels):
            abundances = self.refine(treated, where, abundances)
        squares = np.empty((len(pixels), 2))
        weights = 1.0 if self.treatment.weights is None else self.treatment.weights
        for rows in chunks:
            values = treated[rows].astype(float) / weights
            residuals = values - abundances[rows] @ self.endmembers
            squares[rows] = np.c_[np.nansum(residuals**2, axis=1), np.nansum(values**2, axis=1)]
        return Unmixed(abundances, squares, repaired, self.further(treated, abundances))

    def misfit(self, sample: np.ndarray, setting: str) -> tuple[np.ndarray, np.ndarray]:
        """For a `setting` that needs the noise: treated pixels of a sample, and their residuals."""
        sample = self.treatment.whole(sample[:: -(-len(sample) // _SAMPLE)])[1]
        if not len(sample):
            raise UnusableDataError(
                "The noise cannot be measured, as no sampled pixel has every band. Leave out the "
                "bands with gaps.",
                settings=["bad_bands"],
            )
        if self.unknowns >= sample.shape[1]:
            raise BandMismatchError(
                f"{setting.capitalize()} measures the noise by what the fit leaves, and "
                f"{self.unknowns} endmembers leave nothing of {sample.shape[1]} bands. Use fewer "
                "endmembers, or turn it off.",
                settings=[setting],
            )
        sample = self.treatment.weighted(sample.astype(float))
        return sample, sample - self.solve(sample) @ self.weighted


def rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.4g}") for value in values]


def shares(flags: np.ndarray) -> np.ndarray:
    return flags.sum(axis=0) / max(len(flags), 1)


def _on_window(
    values: np.ndarray, where: np.ndarray, dtype: str = "float32", nodata: float = np.nan
) -> np.ndarray:
    maps = np.full((values.shape[1], *where.shape), nodata, dtype)
    maps[:, where] = values.T
    return maps
