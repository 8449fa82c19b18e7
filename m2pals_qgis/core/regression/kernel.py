"""Ridge regression with a Gaussian kernel on a few centres, and shares from its output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..abundances.products import multiply

_MOST_EXPONENT = 40.0  # beyond, single precision turns subnormal and slow


@dataclass(frozen=True, eq=False)
class KernelRegression:
    """`exponents` (centres, features + 2) takes features, their squared length and a one.

    Its last row is zero, which gives the constant term. `weights` is (outputs, centres).
    """

    exponents: np.ndarray
    weights: np.ndarray

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """From (features, pixels) to (outputs, pixels)."""
        return multiply(self.weights, _kernel(self.exponents, features))


def fit_kernel_regression(
    features: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    centres: int,
    ridge: float,
    narrowness: float = 0.5,
) -> KernelRegression:
    """Samples are columns, and the centres are evenly spaced among them."""
    chosen = features[:, np.unique(np.linspace(0, len(weights) - 1, centres).astype(int))]
    gamma = narrowness / (features.var(axis=1).sum() + 1e-6)
    exponents = np.zeros((chosen.shape[1] + 1, len(features) + 2), np.float32)
    exponents[:-1] = gamma * np.c_[2 * chosen.T, -np.ones(chosen.shape[1]), -(chosen**2).sum(0)]
    design = _kernel(exponents, features).astype(float)
    weighted = design * (weights / weights.sum())
    penalty = np.zeros((len(design), len(design)))
    penalty[:-1, :-1] = _kernel(exponents[:-1], chosen) + 1e-3 * np.eye(len(design) - 1)
    solution = np.linalg.solve(weighted @ design.T + ridge * penalty, weighted @ targets.T)
    return KernelRegression(exponents, solution.T.astype(np.float32, order="C"))


def nearest_shares(values: np.ndarray) -> np.ndarray:
    """The nearest columns that are nonnegative and add up to one, by Michelot's method."""
    level = (values.sum(axis=0) - 1) / len(values)
    for _ in range(len(values) - 1):
        above = values > level
        count = np.maximum(above.sum(axis=0, dtype=values.dtype), 1)
        level = ((values * above).sum(axis=0) - 1) / count
    return np.clip(values - level, 0, 1)


def _kernel(exponents: np.ndarray, features: np.ndarray) -> np.ndarray:
    terms = np.ones((len(features) + 2, features.shape[1]), np.float32)
    terms[:-2] = features
    np.einsum("fp,fp->p", features, features, out=terms[-2])
    values = multiply(exponents, terms)
    return np.exp(np.maximum(values, -_MOST_EXPONENT, out=values), out=values)
