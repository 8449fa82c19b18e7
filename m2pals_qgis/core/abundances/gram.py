"""Constrained abundances from inner products alone, by the method that suits the endmembers."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .active_set import WIDE, descend
from .guess import SupportGuesser
from .normal_form import NormalForm
from .pivoting import PivotSolver
from .scouting import Scout
from .signs import SignSolver

_MOST_BY_SIGNS = 5
_MOST_TABLED = 13
# Limits on the smallest eigenvalue. The table's inverses lose as many digits as it is small.
_TABLED_ABOVE = 1e-7
# Below this there may be many optima. Starting from nothing always reaches the same one.
_UNIQUE_ABOVE = 1e-12
# Under sum-to-one, a pixel this many times as bright as the endmembers is dimmed to that. Its
# optimum stays at the same corner, and the sum no longer drowns in rounding.
_BRIGHTEST = 1e8


class GramSolver:
    """Nonnegative abundances, which may have to sum to one. Threads may share it."""

    def __init__(self, form: NormalForm) -> None:
        self._form = form
        count = len(form.kept)
        may_be_unique = count and (form.factor is None or count <= form.factor.shape[1])
        smallest = np.linalg.eigvalsh(form.gram)[0] if may_be_unique else 0
        self._is_unique = smallest > _UNIQUE_ABOVE
        is_tabled = count <= _MOST_TABLED and smallest > _TABLED_ABOVE
        self._signs = SignSolver(form) if is_tabled and count <= _MOST_BY_SIGNS else None
        self._scout = None
        if form.factor is not None and count >= WIDE and not self._is_unique:
            self._scout = Scout(form, form.factor)
        self._pivots = PivotSolver(form) if is_tabled and not self._signs else None

    @cached_property
    def _guesser(self) -> SupportGuesser:
        return SupportGuesser(self._form)

    def solve(self, correlations: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """From and to (endmembers, pixels). A pixel that is not finite gets NaN.

        `guess` is True for the endmembers that a pixel probably uses.
        """
        form = self._form
        if len(form.kept) == len(correlations):
            return self._solve_kept(correlations, guess)
        abundances = np.zeros(correlations.shape)
        abundances[:, ~np.isfinite(correlations).all(axis=0)] = np.nan
        if len(form.kept):
            abundances[form.kept] = self._solve_kept(correlations[form.kept], None)
        return abundances

    def _solve_kept(self, correlations: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
        form = self._form
        scales = 1 / form.lengths[:, None]
        targets = np.multiply(correlations, scales, order="C")
        if form.lift:
            targets += form.lift * scales
        sizes = np.abs(targets).max(axis=0)
        missing = np.flatnonzero(~np.isfinite(sizes))
        targets[:, missing] = sizes[missing] = 0
        if form.weights is not None and sizes.max() > _BRIGHTEST * form.lengths.max():
            dimming = np.maximum(sizes / (_BRIGHTEST * form.lengths.max()), 1)
            targets /= dimming
            sizes /= dimming
        abundances = np.multiply(self._optimum(targets, sizes, guess), scales, out=targets)
        if form.weights is not None:
            abundances /= abundances.sum(axis=0)
        abundances[:, missing] = np.nan
        return abundances

    def _optimum(
        self, targets: np.ndarray, sizes: np.ndarray, guess: np.ndarray | None
    ) -> np.ndarray:
        form = self._form
        if not self._is_unique:
            return descend(form, targets, sizes, scout=self._scout)
        if self._signs:
            x, unsettled = self._signs.solve(targets)
        else:
            guess = self._guesser.guess(targets, sizes) if guess is None else guess
            if not self._pivots:
                return descend(form, targets, sizes, guess)
            x, unsettled = self._pivots.solve(targets, sizes, guess)
        if len(unsettled):
            x[:, unsettled] = descend(form, targets.take(unsettled, 1), sizes[unsettled])
        return x
