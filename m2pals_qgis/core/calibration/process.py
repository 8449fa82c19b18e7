"""A Gaussian process for what a map gets wrong, in the form of a ridge regression.

    label - map = kernel terms @ u + the map's fractions @ v + noise,
    u ~ N(0, a^2), v ~ N(0, (a r)^2), noise ~ N(0, s^2 / trust).

`a`, `r` and `s` are their posterior means on a grid, in logarithms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_AMPLITUDES = np.geomspace(0.02, 0.8, 10)
_RATIOS = np.array([0.1, 0.4, 1.5])
_NOISES = np.geomspace(0.03, 0.4, 12)
# Trust follows Student's t with this many degrees of freedom.
_TAILS = 4
_ROUNDS = 2


class Solution(NamedTuple):
    """`weights` is (terms, materials). `held_out` is each plot's correction without its group."""

    weights: np.ndarray
    held_out: np.ndarray


def solve(
    kernel: np.ndarray, linear: np.ndarray, errors: np.ndarray, groups: np.ndarray
) -> Solution:
    """All have a row for each plot. The weights are for the kernel's terms, then the linear."""
    trust = np.ones(len(errors))
    for _ in range(_ROUNDS):
        root = np.sqrt(trust)[:, None]
        ratio, ridge = _likeliest(root * kernel, root * linear, root * errors)
        terms = np.c_[kernel, ratio * linear]
        weights, hat = _ridge(terms, errors, trust, ridge)
        alone = (errors - terms @ weights) / (1 - hat.diagonal())[:, None]
        trust = _trusted(alone * np.sqrt(1 - hat.diagonal())[:, None])
    weights, hat = _ridge(terms, errors, trust, ridge)
    left = errors - terms @ weights
    for group in range(groups.max() + 1):
        rows = np.flatnonzero(groups == group)
        left[rows] = np.linalg.solve(np.eye(len(rows)) - hat[np.ix_(rows, rows)], left[rows])
    weights[kernel.shape[1] :] *= ratio
    return Solution(weights, errors - left)


def _ridge(
    terms: np.ndarray, errors: np.ndarray, trust: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weights, and the matrix that turns the errors into their fit."""
    trusted = terms.T * trust
    gain = np.linalg.solve(trusted @ terms + ridge * np.eye(len(trusted)), trusted)
    return gain @ errors, terms @ gain


def _likeliest(kernel: np.ndarray, linear: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """r, and (s / a)^2."""
    # A plot's errors sum to zero, so they have one dimension fewer than there are materials.
    count, free = len(errors), errors.shape[1] - 1
    amplitude, noise = _AMPLITUDES[:, None, None] ** 2, _NOISES[:, None] ** 2
    scores = []
    for ratio in _RATIOS:
        terms = np.c_[kernel, ratio * linear]
        sizes, axes = np.linalg.eigh(terms.T @ terms)
        sizes, along = np.maximum(sizes, 0), np.sum((axes.T @ (terms.T @ errors)) ** 2, axis=1)
        ridges = noise / amplitude
        misfit = (np.sum(errors**2) - np.sum(along / (sizes + ridges), axis=2)) / noise.T
        volume = count * np.log(noise.T) + np.sum(np.log1p(sizes / ridges), axis=2)
        scores.append(-(misfit + free * volume) / 2)
    chances = np.exp(scores - np.max(scores))
    grid = np.meshgrid(_RATIOS, _AMPLITUDES, _NOISES, indexing="ij")
    r, a, s = (np.exp(np.average(np.log(each), weights=chances)) for each in grid)
    return float(r), float(s / a) ** 2


def _trusted(surprises: np.ndarray) -> np.ndarray:
    """Near 1 for most plots, and near 0 for one that the others contradict."""
    squares = np.sum(surprises**2, axis=1)
    usual = max(np.quantile(squares, 0.7), _NOISES[0] ** 2)
    return np.minimum((_TAILS + 1) / (_TAILS + squares / usual), 1)
