"""Block principal pivoting (Kim and Park 2011), from a table of all supports.

Rows are quick to pick out, so inside this module a pixel is a row.
"""

from __future__ import annotations

import numpy as np

from .normal_form import TOLERANCE, NormalForm
from .products import multiply_rows
from .table import SupportTable

# Exchanging all wrong endmembers at once is quick but can cycle, so later rounds are warier.
_BOLD_ROUNDS = 3
_ROUNDS = 16
_FEWEST_SPARSE = 400  # pixels
_MOST_KEPT = 8  # endmembers, up to which every support's map is made at once


class PivotSolver:
    def __init__(self, form: NormalForm) -> None:
        self._count = count = len(form.gram)
        self._has_sum = form.weights is not None
        self._table = SupportTable(form)
        self._maps = self._table.maps(np.arange(2**count)) if count <= _MOST_KEPT else None
        self._bits = 2 ** np.arange(count, dtype=np.float32)[:, None]

    def solve(
        self, targets: np.ndarray, sizes: np.ndarray, guess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """x, and the pixels that did not settle. `sizes` is each pixel's largest target."""
        inputs = np.ones((len(sizes), self._count + self._has_sum))
        inputs[:, : self._count] = targets.T
        supports = tried = self._numbers(guess.T)
        if self._has_sum:
            supports[supports == 0] = 2**self._count - 1
        floors, todo = -TOLERANCE * sizes[:, None], np.arange(len(sizes))
        solutions = values = self._apply(tried, inputs)
        for finished in range(_ROUNDS):
            wrong = self._numbers(values < floors)
            again = wrong.nonzero()[0]
            todo = todo[again]
            if not len(todo):
                break
            wrong, tried, floors = wrong[again], tried[again], floors[again]
            if finished >= _BOLD_ROUNDS:
                leaving = wrong & tried
                wrong = np.where(leaving, leaving, 1 << values[again].argmin(axis=1))
            supports[todo] = tried = tried ^ wrong
            solutions[todo] = values = self._apply(tried, inputs.take(todo, axis=0))
        x = np.maximum(solutions.T, 0, order="C")
        x *= supports.astype(np.uint16) & self._bits.astype(np.uint16) != 0
        return x, todo

    def _numbers(self, flags: np.ndarray) -> np.ndarray:
        return multiply_rows(flags.astype(np.float32), self._bits)[:, 0].astype(np.intp)

    def _apply(self, supports: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        maps = self._maps
        if len(supports) < _FEWEST_SPARSE:
            own = self._table.maps(supports) if maps is None else maps.take(supports, axis=0)
            return (inputs[:, None] @ own)[:, 0]
        from scipy.sparse import csr_matrix  # slow to import, and not always needed

        if maps is None:  # few supports occur
            occurring = (np.bincount(supports) > 0).nonzero()[0]
            numbers = np.empty(occurring[-1] + 1, np.intp)
            numbers[occurring] = np.arange(len(occurring))
            maps, supports = self._table.maps(occurring), numbers.take(supports)
        # A sparse product adds up the rows of each pixel's map where they lie, without a copy.
        total, width = inputs.shape
        rows = (
            np.arange(len(maps) * width, dtype=np.int32).reshape(-1, width).take(supports, axis=0)
        )
        starts = np.arange(0, inputs.size + 1, width, dtype=np.int32)
        sparse = csr_matrix((inputs.ravel(), rows.ravel(), starts), (total, len(maps) * width))
        return sparse @ maps.reshape(-1, self._count)
