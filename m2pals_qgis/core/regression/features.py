"""A spectrum as a few numbers: its shape, and its brightness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..abundances.products import multiply
from ..geometry import principal_directions, unit

DIMENSIONS = 16
BRIGHTNESS_WEIGHT = 0.5
_LEAST_SPREAD = 0.2  # of log brightness: an evenly lit scene must not magnify it
_LEAST_VARIANCE = 1e-4  # of a direction, as a share of the strongest


@dataclass(frozen=True, eq=False)
class Features:
    """`basis` (dimensions, bands) gives coordinates in which a usual pixel has length one.

    `mixing` turns their direction, the log of their length and a one into the features.
    """

    basis: np.ndarray
    mixing: np.ndarray

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """From (bands, pixels) to (features, pixels)."""
        terms = np.ones((len(self.basis) + 2, columns.shape[1]), np.float32)
        shape = terms[:-2]
        shape[:] = multiply(self.basis, columns.astype(np.float32, copy=False))
        length = np.sqrt(np.einsum("dp,dp->p", shape, shape) + np.float32(1e-8))
        shape /= length
        np.log(length, out=terms[-2])
        return multiply(self.mixing, terms)


def fit_features(pixels: np.ndarray, atoms: np.ndarray) -> Features:
    """The basis also spans `atoms`, which may be rare in the scene.

    Shapes are half whitened: faint directions tell similar materials apart, but hold more noise.
    """
    basis = principal_directions(unit(np.vstack([pixels, atoms])))[1][:, :DIMENSIONS]
    lengths = np.linalg.norm(pixels @ basis, axis=1)
    usual = np.median(lengths[lengths > 0])
    shapes = unit(np.vstack([pixels, atoms]) @ basis)
    centre = shapes.mean(axis=0)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(shapes.T)))
    variances = np.maximum(variances, _LEAST_VARIANCE * variances[-1] + 1e-12)
    whitening = (directions / variances**0.25).T / np.sqrt(np.sqrt(variances).sum())
    spread = max(np.log(lengths[lengths > 0] / usual).std(), _LEAST_SPREAD)
    mixing = np.zeros((len(centre) + 1, len(centre) + 2))
    mixing[:-1, :-2], mixing[:-1, -1] = whitening, -whitening @ centre
    mixing[-1, -2] = BRIGHTNESS_WEIGHT / spread
    return Features((basis.T / usual).astype(np.float32, order="C"), mixing.astype(np.float32))
