"""Abundances of very few endmembers, without iteration.

Take two supports that differ in one endmember. Its abundance on the larger is positive exactly
when the smaller would gain by taking it. So one product gives a pixel's abundance for each such
pair, and the right support is the one that all its pairs favour.
"""

from __future__ import annotations

import numpy as np

from .normal_form import NormalForm
from .products import multiply, slices, staggered
from .table import SupportTable

_CACHED_VALUES = 2**17


class SignSolver:
    def __init__(self, form: NormalForm) -> None:
        count = len(form.gram)
        supports, members = np.arange(2**count), np.arange(count)[:, None]
        inside = (supports >> members & 1).astype(bool)
        # Row (i, s) gives x[i] on the support that has i, and s of the others.
        self._maps = SupportTable(form).maps(supports).transpose(2, 0, 1)[inside]
        others = supports >> (members + 1) << members | supports & ((1 << members) - 1)
        self._rows = others + members * 2 ** (count - 1)
        self._outside = ~inside[:, :, None]
        self._supports = supports.astype(np.uint8)[:, None]

    def solve(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x, and the pixels for which rounding leaves no support favoured by all."""
        x, settled = np.empty(targets.shape), np.empty(targets.shape[1], bool)
        if self._maps.shape[1] > len(targets):
            targets = np.vstack([targets, np.ones(len(settled))])
        steps = max(round(len(settled) * len(self._maps) / _CACHED_VALUES), 1)
        width = staggered(len(settled) // steps)
        values, starts = np.zeros((len(self._maps), width)), self._rows * width
        for part in slices(len(settled), width):
            size = len(settled[part])
            multiply(self._maps, targets[:, part], out=values[:, :size])
            signs = (values > 0)[self._rows]
            signs ^= self._outside
            favoured = signs.all(axis=0)[:, :size]
            favoured.any(axis=0, out=settled[part])
            support = (favoured.view(np.uint8) * self._supports).max(axis=0)
            places = starts.take(support, axis=1, mode="clip")
            places += np.arange(size)
            np.maximum(values.take(places, mode="clip"), 0, out=x[:, part])
        return x, np.flatnonzero(~settled)
