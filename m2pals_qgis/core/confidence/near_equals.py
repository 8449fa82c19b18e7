"""The atoms that could as well have been chosen in an endmember's place."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..abundances import AbundanceSolver
from ..cleaning.noise import LEAST_BANDS
from ..progress import Progress, no_progress

_TRIED = 32
_SAMPLE = 1000
_TOLERANCE = 0.8  # of the error that is due to the endmembers themselves


def near_equals(
    sample: np.ndarray,
    endmembers: np.ndarray,
    rivals: Iterable[np.ndarray],
    constraint: str,
    progress: Progress = no_progress,
) -> list[np.ndarray]:
    """For each endmember: itself, and those of its `rivals` that fit the sample almost as well."""
    sample = sample[:: -(-len(sample) // _SAMPLE)]

    def error(spectra: np.ndarray) -> float:
        return AbundanceSolver(spectra, constraint).solve_with_residuals(sample)[1].mean()

    allowed = error(endmembers) + _TOLERANCE * _avoidable_error(sample, endmembers, constraint)
    found = []
    for index, atoms in enumerate(rivals):
        distances = ((atoms - endmembers[index]) ** 2).sum(axis=1)
        kept, trial = [endmembers[index]], endmembers.copy()
        for row in np.argsort(distances, kind="stable")[:_TRIED]:
            progress(index / len(endmembers))
            trial[index] = atoms[row]
            if distances[row] > 0 and error(trial) <= allowed:
                kept.append(atoms[row])
        found.append(np.array(kept))
    return found


def _avoidable_error(sample: np.ndarray, endmembers: np.ndarray, constraint: str) -> float:
    """The mean squared error that better endmembers would remove, were they free.

    A picked pixel's own noise is left out, or it would excuse plainly mixed rivals. Noise differs
    between neighbouring bands, so their product keeps only the rest.
    """
    abundances = AbundanceSolver(endmembers, constraint).solve(sample)
    residuals = sample - abundances @ endmembers
    errors = abundances @ np.linalg.lstsq(abundances, residuals, rcond=None)[0]
    products = errors[:, 1:] * errors[:, :-1] if errors.shape[1] >= LEAST_BANDS else errors**2
    return max(float(products.sum(axis=1).mean()), 0.0)
