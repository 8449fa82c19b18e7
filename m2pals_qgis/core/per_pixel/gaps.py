"""The choice of atoms for pixels that lack some bands."""

from __future__ import annotations

import numpy as np

from ..abundances.partial import group_by_pattern, solve_incomplete
from ..abundances.stacked import solve_stacked
from ..progress import Progress, no_progress
from .choosing import PerPixelSolver

_COMMON_PATTERNS = 16
_FILL_RANK = 12
_CHUNK = 512


class GappedPerPixelSolver:
    """Like `solver`, for pixels with NaN. Abundances are exact on the bands that a pixel has.

    The gaps that are common in `sample` get a search of their own. Other pixels choose their atoms
    with the gaps filled from the atoms' leading components, and are then refitted without them.
    """

    def __init__(self, solver: PerPixelSolver, sample: np.ndarray, min_bands: int) -> None:
        self._solver = solver
        present = np.isfinite(sample)
        present = present[(present.sum(axis=1) >= min_bands) & ~present.all(axis=1)]
        groups = sorted(group_by_pattern(present, 5)[0], key=len, reverse=True)
        patterns = [present[group[0]] for group in groups[:_COMMON_PATTERNS]]
        self._searches = [(np.ones(sample.shape[1], bool), solver)]
        self._searches += [(bands, solver.on_bands(bands)) for bands in patterns]
        rank = min(_FILL_RANK, max(2 * min_bands // 3, 1))
        self._basis = np.linalg.svd(solver.atoms, full_matrices=False)[2][:rank]

    def solve(self, pixels: np.ndarray, check: Progress = no_progress) -> np.ndarray:
        present = np.isfinite(pixels)
        abundances = np.empty((len(pixels), len(self._solver.atoms)))
        rest = np.arange(len(pixels))
        for bands, search in self._searches:
            fits = (present[rest] == bands).all(axis=1)
            abundances[rest[fits]] = search.solve(pixels[rest[fits]][:, bands], check)
            rest = rest[~fits]
        for first in range(0, len(rest), _CHUNK):
            rows = rest[first : first + _CHUNK]
            fill = solve_incomplete(pixels[rows], self._basis, "none") @ self._basis
            chosen = self._solver.solve(np.where(present[rows], pixels[rows], fill), check)
            abundances[rows] = self._refit(pixels[rows], chosen)
        return abundances

    def _refit(self, pixels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        atoms, pixel = self._solver.atoms, np.arange(len(pixels))[:, None]
        usable = (chosen > 0) | ~atoms.any(axis=1)
        sets = np.argsort(~usable, axis=1, kind="stable")[:, : max(usable.sum(axis=1).max(), 1)]
        spectra = atoms[sets] * np.isfinite(pixels)[:, None]
        grams = (spectra @ spectra.transpose(0, 2, 1)).transpose(1, 2, 0)
        correlations = np.einsum("psb,pb->sp", spectra, np.nan_to_num(pixels))
        values = solve_stacked(grams, correlations, self._solver.constraint, usable[pixel, sets].T)
        abundances = np.zeros(chosen.shape)
        abundances[pixel, sets] = values.T
        return abundances
