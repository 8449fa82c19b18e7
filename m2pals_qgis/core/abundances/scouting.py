"""In a library of thousands, a quick search for an endmember that would lower a pixel's residual.

Any such endmember lets the active-set method go on. So this one looks in single precision and along
the library's main directions, and the whole gradient is needed only where it finds none.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .normal_form import NormalForm
from .products import multiply, multiply_rows, slices

_DIRECTIONS = 56
_LEAST_VARIANCE = 1e-10  # of a direction, as a share of the strongest
_CACHED_VALUES = 2**17


class Scout:
    def __init__(self, form: NormalForm, factor: np.ndarray) -> None:
        self._factor, self._weights = factor, form.weights
        variances, directions = (each[..., ::-1] for each in np.linalg.eigh(factor.T @ factor))
        count = min(np.count_nonzero(variances > _LEAST_VARIANCE * variances[0]), _DIRECTIONS)
        self._directions = np.ascontiguousarray(directions[:, :count])
        coordinates = factor @ self._directions
        self._inverse = coordinates / variances[:count]
        self._probes = np.ascontiguousarray(coordinates.T, np.float32)

    def coordinates(self, targets: np.ndarray) -> np.ndarray:
        """Of (pixels, endmembers), along the main directions."""
        return targets @ self._inverse

    def addition(
        self, targets: np.ndarray, coordinates: np.ndarray, pixels: np.ndarray, x: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """An endmember and its exact gain for the rows `pixels`, whose x is a sparse matrix."""
        fitted = x @ self._factor
        residuals = coordinates[pixels] - multiply_rows(fitted, self._directions)
        if self._weights is not None:
            # The gains on the support are the multiplier times the weights.
            first = x.indices[x.indptr[:-1]]
            multipliers = self._gains(targets, pixels, fitted, first) / self._weights[first]
            residuals -= multipliers[:, None] * (self._weights @ self._inverse)
        residuals /= np.abs(residuals).max(axis=1, keepdims=True) + np.finfo(float).tiny
        entering = np.empty(len(pixels), np.intp)
        for part in slices(len(pixels), max(_CACHED_VALUES // len(self._factor), 8)):
            entering[part] = multiply(residuals[part].astype(np.float32), self._probes).argmax(1)
        gains = self._gains(targets, pixels, fitted, entering)
        return entering, gains if self._weights is None else gains - multipliers * self._weights[
            entering
        ]

    def _gains(
        self, targets: np.ndarray, pixels: np.ndarray, fitted: np.ndarray, members: np.ndarray
    ) -> np.ndarray:
        return targets[pixels, members] - np.einsum("pb,pb->p", fitted, self._factor[members])
