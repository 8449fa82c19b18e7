"""One scene's model with all of its options: fitted once on a sample, then applied to windows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.abundances.partial import solve_incomplete
from ..core.abundances.smoothing import Smoother
from ..core.cleaning.noise import misfit_factor, residual_noise
from ..core.cleaning.treatment import Treatment
from ..core.confidence.intervals import Confidence
from ..core.confidence.near_equals import near_equals
from ..core.errors import BandMismatchError, UnusableDataError
from ..core.per_pixel.choosing import PerPixelSolver
from ..core.per_pixel.gaps import GappedPerPixelSolver
from ..core.progress import Progress, no_progress

_CHUNK = 4096
_SAMPLE = 4000


class Unmixed(NamedTuple):
    """A row for each pixel that was unmixed. The sums of squares are over the bands that it has.

    `repaired` is (pixels, bands), and `uncertainty` (pixels, materials) or None.
    """

    abundances: np.ndarray
    squared_residuals: np.ndarray
    squared_values: np.ndarray
    repaired: np.ndarray
    uncertainty: np.ndarray | None


class SceneModel:
    """Add at most one of per-pixel choice, smoothness and confidence. Then any thread may unmix."""

    def __init__(self, endmembers: np.ndarray, constraint: str, treatment: Treatment) -> None:
        self.treatment = treatment
        self.per_pixel: GappedPerPixelSolver | None = None
        self.smoother: Smoother | None = None
        self.confidence: Confidence | None = None
        self._endmembers = np.asarray(endmembers, dtype=float)
        self._weighted = treatment.weighted(self._endmembers)
        self._constraint = constraint

    def choose_per_pixel(
        self, sample: np.ndarray, owners: Sequence[int], limits: Sequence[int], total: int | None
    ) -> PerPixelSolver:
        solver = PerPixelSolver(
            self._weighted, owners, limits, total=total, constraint=self._constraint
        )
        self.per_pixel = GappedPerPixelSolver(solver, sample, self.treatment.min_bands)
        return solver

    def add_smoothness(self, sample: np.ndarray, strength: float) -> Smoother:
        residuals = self._residuals(self._clean(sample), "Smoothness (SMOOTHNESS, --smoothness)")
        noise = residual_noise(residuals, self._weighted)
        level = float(np.sqrt(np.mean(noise**2)))
        self.smoother = Smoother(self._weighted, self._constraint, level, strength)
        return self.smoother

    def add_confidence(
        self,
        sample: np.ndarray,
        membership: np.ndarray,
        rivals: Iterable[np.ndarray],
        progress: Progress = no_progress,
    ) -> None:
        """`rivals` are the atoms of each endmember's dictionary."""
        sample = self._clean(sample)
        residuals = self._residuals(sample, "Confidence (CONFIDENCE, --confidence)")
        noise = residual_noise(residuals, self._weighted)
        weighted = (self.treatment.weighted(each) for each in rivals)
        equals = near_equals(sample, self._weighted, weighted, self._constraint, progress)
        self.confidence = Confidence(
            self._weighted,
            membership,
            self._constraint,
            noise,
            misfit_factor(residuals / noise),
            equals,
        )

    def unmix(
        self, pixels: np.ndarray, where: np.ndarray | None = None, check: Progress = no_progress
    ) -> Unmixed:
        """Unmix (pixels, bands), which lie at the True cells of the window's mask `where`.

        Without a mask they have no neighbours, and are not smoothed. `check` is called often.
        """
        chunks = [slice(first, first + _CHUNK) for first in range(0, len(pixels), _CHUNK)]
        treated = np.empty(pixels.shape, np.result_type(pixels, np.float32))
        repaired = np.empty(pixels.shape, bool)
        abundances = np.empty((len(pixels), len(self._endmembers)))
        for rows in chunks:
            mended, repaired[rows] = self.treatment.repaired(pixels[rows], check)
            treated[rows] = self.treatment.weighted(mended)
            abundances[rows] = self._solve(treated[rows], check)
        if self.smoother and where is not None and len(pixels):
            abundances = self.smoother.smooth(treated, where, abundances, check)
        squares = np.empty((2, len(pixels)))
        weights = 1.0 if self.treatment.weights is None else self.treatment.weights
        for rows in chunks:
            values = treated[rows].astype(float) / weights
            residuals = values - abundances[rows] @ self._endmembers
            squares[:, rows] = np.nansum(residuals**2, axis=1), np.nansum(values**2, axis=1)
        widths = None
        if self.confidence:
            widths = self.confidence.half_widths(treated, abundances, check)
        return Unmixed(abundances, squares[0], squares[1], repaired, widths)

    def _solve(self, pixels: np.ndarray, check: Progress) -> np.ndarray:
        if self.per_pixel:
            return self.per_pixel.solve(pixels, check)
        return solve_incomplete(pixels, self._weighted, self._constraint, check)

    def _clean(self, sample: np.ndarray) -> np.ndarray:
        sample = self.treatment.whole(sample[:: -(-len(sample) // _SAMPLE)])[1]
        if not len(sample):
            raise UnusableDataError(
                "The noise cannot be measured, as no sampled pixel has every band. Leave out the "
                "bands with gaps (BAD_BANDS, --bad-bands)."
            )
        return self.treatment.weighted(sample.astype(float))

    def _residuals(self, sample: np.ndarray, option: str) -> np.ndarray:
        count, bands = np.count_nonzero(self._weighted.any(axis=1)), sample.shape[1]
        if count >= bands:
            raise BandMismatchError(
                f"{option} measures the noise by what the fit leaves, and {count} endmembers "
                f"leave nothing of {bands} bands. Use fewer endmembers, or turn it off."
            )
        return sample - solve_incomplete(sample, self._weighted, self._constraint) @ self._weighted
