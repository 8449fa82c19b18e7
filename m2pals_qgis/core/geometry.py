"""The directions of spectra, and of a set of them."""

from __future__ import annotations

import numpy as np


def unit(spectra: np.ndarray) -> np.ndarray:
    """Spectra scaled to length one. A zero spectrum stays zero."""
    lengths = np.linalg.norm(spectra, axis=-1, keepdims=True)
    return spectra / np.where(lengths > 0, lengths, 1.0)


def principal_directions(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean squares in falling order, and their directions as columns, with a fixed sign."""
    powers, directions = np.linalg.eigh(spectra.T @ spectra / len(spectra))
    directions *= np.where(spectra.sum(axis=0) @ directions < 0, -1.0, 1.0)
    return np.maximum(powers[::-1], 0.0), directions[:, ::-1]
