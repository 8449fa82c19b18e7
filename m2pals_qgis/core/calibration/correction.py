"""The fitted correction of fractions, and its 90 % intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..abundances.products import multiply
from ..regression.features import Features
from ..regression.kernel import nearest_shares

_REACH = 1.4  # of the kernel, in features
_VALUES_AT_ONCE = 2**18
# A material that is mapped as absent, or alone, is still wrong now and then.
_LEAST_DOUBT = 0.02


@dataclass(frozen=True, eq=False)
class Correction:
    """fractions = nearest_shares(linear @ the map's fractions + weights @ kernel).

    `centres` is (centres, features), `weights` (materials, centres) and `linear` (materials,
    materials). `widths` turn each material's `doubt` into half of its 90 % interval.
    """

    features: Features
    centres: np.ndarray
    weights: np.ndarray
    linear: np.ndarray
    widths: np.ndarray

    def __call__(self, spectra: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """From (bands, pixels) and the map's (materials, pixels)."""
        corrected = multiply(self.linear.astype(np.float32), fractions.astype(np.float32))
        weights, features = self.weights.astype(np.float32), self.features(spectra)
        step = _VALUES_AT_ONCE // len(self.centres)
        for first in range(0, features.shape[1], step):
            part = np.s_[:, first : first + step]
            corrected[part] += multiply(weights, kernel(self.centres, features[part]))
        return nearest_shares(corrected)

    def half_widths(self, fractions: np.ndarray) -> np.ndarray:
        widths = self.widths[:, None].astype(np.float32) * doubt(fractions)
        return np.minimum(widths, np.maximum(fractions, 1 - fractions))


def kernel(centres: np.ndarray, features: np.ndarray) -> np.ndarray:
    """(centres, pixels): the rational quadratic 1 / (1 + distance^2 / (2 reach^2))."""
    scale = 2 * _REACH**2
    left = np.c_[-2 * centres, np.sum(centres**2, axis=1) + scale, np.ones(len(centres))] / scale
    right = np.vstack([features, np.ones_like(features[0]), np.sum(features**2, axis=0)])
    values = multiply(left.astype(features.dtype), right)
    return np.reciprocal(values, out=values)


def doubt(fractions: np.ndarray) -> np.ndarray:
    """Errors are largest in even mixtures, as those of a proportion are."""
    return np.sqrt(fractions * (1 - fractions) + _LEAST_DOUBT)
