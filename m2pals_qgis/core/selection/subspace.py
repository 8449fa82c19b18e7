"""The few dimensions that hold a scene's signal, and what the others say about the scene."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry import principal_directions, unit

EXTRA_DIMENSIONS = 6
LIBRARY_DIMENSIONS = 16
SPARE_BANDS = 12
ROUNDING = 1e-12  # a squared residual, as a share of the pixels' mean square


@dataclass(frozen=True, eq=False)
class Subspace:
    """`basis` (bands, dimensions) also scales the pixels to a mean square of one.

    Its first `signal` dimensions are the scene's, and the rest the libraries'. `noise` is a pixel's
    mean square outside the former. `powers` are the mean squares of `size` pixels along their
    principal directions.
    """

    basis: np.ndarray
    signal: int
    noise: float
    powers: np.ndarray
    size: int

    def variability(self, rank: int) -> float:
        """From 0, where `rank` endmembers leave only white noise, to 1, where it has structure."""
        return _variability(self.powers[rank:], self.size)

    def assumed_variability(self, rank: int) -> float:
        """A few spare bands cannot show that a residual is white, unless it is zero."""
        rest = self.powers[rank:]
        if len(rest) and rest[0] <= ROUNDING:
            return 0.0
        return min(max(self.variability(rank), 2 - 2 * len(rest) / SPARE_BANDS), 1.0)

    def coordinates(self, spectra: np.ndarray, in_image: np.ndarray | bool) -> np.ndarray:
        """Outside the scene's dimensions a pixel has only noise, but a library has features."""
        result = spectra @ self.basis
        result[np.broadcast_to(in_image, len(spectra)), self.signal :] = 0.0
        return result


def fit_subspace(pixels: np.ndarray, library: np.ndarray, rank: int) -> Subspace:
    """For `rank` endmembers, from distinct pixels and from spectra that are not pixels."""
    scale = float(np.sqrt(np.mean((pixels**2).sum(axis=1)))) or 1.0
    powers, directions = principal_directions(pixels / scale)
    variability = _variability(powers[rank:], len(pixels))
    signal = min(rank + round(EXTRA_DIMENSIONS * variability), len(powers))
    basis, rest = directions[:, :signal], directions[:, signal:]
    if library.any() and rest.size:
        further = principal_directions(unit(library) @ rest)[1][:, :LIBRARY_DIMENSIONS]
        basis = np.hstack([basis, rest @ further])
    noise = float(powers[min(signal, len(powers) - 1) :].sum())
    return Subspace(basis / scale, signal, max(noise, ROUNDING), powers, len(pixels))


def whitened(spectra: np.ndarray) -> np.ndarray:
    powers, directions = principal_directions(spectra)
    return spectra @ (directions / np.sqrt(powers + ROUNDING))


def _variability(rest: np.ndarray, pixels: int) -> float:
    """How far the strongest of the remaining directions stands above the Marchenko-Pastur edge."""
    if len(rest) and rest[0] <= ROUNDING:
        return 0.0
    if len(rest) < 2:
        return 1.0
    edge = 1.05 * rest.mean() * (1 + np.sqrt(len(rest) / pixels)) ** 2
    return float(min(2 * np.log(max(rest[0] / edge, 1.0)) / np.log(len(rest)), 1.0))
