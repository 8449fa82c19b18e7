"""What sets each of several groups of spectra apart from the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from .features import Features
from .kernel import fit_kernel_regression, nearest_shares


def fit_classifier(
    groups: Sequence[np.ndarray], features: Features
) -> Callable[[np.ndarray], np.ndarray]:
    """A smooth function from spectra to their chances (spectra, groups). Groups weigh the same."""
    sizes = np.array([len(each) for each in groups])
    owners = np.repeat(np.arange(len(sizes)), sizes)
    described, targets = features(np.vstack(groups).T), np.eye(len(sizes))[:, owners]
    regression = fit_kernel_regression(described, targets, 1 / sizes[owners], 100, 1e-2, 0.25)
    return lambda spectra: nearest_shares(regression(features(spectra.T))).T
