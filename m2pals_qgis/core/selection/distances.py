"""The paper's four distances between spectra."""

from __future__ import annotations

import numpy as np

from ..geometry import unit

CHUNK = 8192


def angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Spectral angles in degrees, (first, second)."""
    return np.degrees(np.arccos(np.clip(unit(first) @ unit(second).T, -1.0, 1.0)))


def distances(spectra: np.ndarray, atoms: np.ndarray, distance: str) -> np.ndarray:
    """(spectra, atoms). Atoms go in chunks, so that a large dictionary is never copied whole."""
    return np.hstack(
        [
            _distances(spectra, np.asarray(atoms[start : start + CHUNK], np.float64), distance)
            for start in range(0, len(atoms), CHUNK)
        ]
    )


def _distances(spectra: np.ndarray, atoms: np.ndarray, distance: str) -> np.ndarray:
    if distance == "euclidean":
        squares = (spectra**2).sum(axis=1)[:, None] + (atoms**2).sum(axis=1)
        return np.sqrt(np.maximum(squares - 2 * spectra @ atoms.T, 0.0))
    if distance == "inner-product":
        return 1.0 - unit(spectra) @ unit(atoms).T
    if distance == "mean-removed-angle":
        spectra = spectra - spectra.mean(axis=1, keepdims=True)
        atoms = atoms - atoms.mean(axis=1, keepdims=True)
    return angles(spectra, atoms)
