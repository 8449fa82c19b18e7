"""A few numbers for a spectrum, in which alike ground lies close together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..abundances.products import multiply

_COMPONENTS = 12
_BRIGHTNESS = 0.5  # its spread, where that of the shape is 1
_DARKEST = 1e-3  # of a usual length


@dataclass(frozen=True, eq=False)
class Features:
    """The shape of a spectrum in half-whitened components, and the log of its length.

    Both come from its coordinates in the (components, bands) `basis`, so they can be had on other
    bands by resampling that. `mixing` turns [direction, log length, 1] into the features.
    """

    basis: np.ndarray
    mixing: np.ndarray

    @classmethod
    def of_scene(cls, sample: np.ndarray) -> Features:
        """From (pixels, bands)."""
        sample = np.asarray(sample, float)
        lengths = np.linalg.norm(sample, axis=1)
        usual = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
        units = sample / np.maximum(lengths, _DARKEST * usual)[:, None]
        axes = np.linalg.eigh(units.T @ units)[1][:, ::-1][:, :_COMPONENTS].T
        raw = _polar(axes @ sample.T / usual)[:-1]
        mean, count = raw.mean(axis=1), len(axes)
        variances, turn = np.linalg.eigh(np.atleast_2d(np.cov(raw[:-1], bias=True)))
        spreads = np.sqrt(np.maximum(variances, 1e-8 * variances.max() + 1e-12))
        mixing = np.zeros((count + 1, count + 1))
        mixing[:-1, :-1] = turn.T / np.sqrt(spreads * spreads.sum())[:, None]
        mixing[-1, -1] = _BRIGHTNESS / max(raw[-1].std(), 0.05)
        return cls(usual * axes, np.c_[mixing, -mixing @ mean])

    def __post_init__(self) -> None:
        object.__setattr__(self, "_inverse", np.linalg.pinv(self.basis.T).astype(np.float32))

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """From (bands, pixels) to (features, pixels)."""
        coordinates = multiply(vars(self)["_inverse"], spectra.astype(np.float32, copy=False))
        return multiply(self.mixing.astype(np.float32), _polar(coordinates))


def _polar(coordinates: np.ndarray) -> np.ndarray:
    lengths = np.maximum(np.sqrt(np.einsum("cp,cp->p", coordinates, coordinates)), _DARKEST)
    return np.vstack([coordinates / lengths, np.log(lengths), np.ones_like(lengths)])
