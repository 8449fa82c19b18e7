"""Exact abundances where each pixel has a Gram matrix of its own.

Block principal pivoting (Kim and Park 2011). Pixels are the last axis, so that each step of the
elimination is one numpy call for all of them.
"""

from __future__ import annotations

import numpy as np

from . import solve_gram

_ROUNDS = 12
_TOLERANCE = 1e-12
# Under this pivot, on a unit diagonal, the endmembers are too near to dependent for elimination.
_LEAST_PIVOT = 1e-9


def solve_stacked(
    grams: np.ndarray, correlations: np.ndarray, constraint: str, usable: np.ndarray | None = None
) -> np.ndarray:
    """Abundances (r, pixels) from `grams` (r, r, pixels) and `correlations` (r, pixels).

    Where `usable` (r, pixels) is False, the abundance is zero.
    """
    count, size = correlations.shape
    usable = np.ones((count, size), bool) if usable is None else usable
    squares = np.einsum("iip->ip", grams)
    # A constant added to all products changes nothing on the simplex, and admits a shade of zeros.
    lift = squares.mean(axis=0) if constraint == "sum-to-one" else np.zeros(size)
    usable = usable & (squares + lift > 0)
    weights = usable / np.sqrt(np.where(usable, squares + lift, 1))
    cosines = (grams + lift) * weights * weights[:, None]
    found, unsettled = _pivot(cosines, (correlations + lift) * weights, weights, constraint)
    abundances = found * weights
    for pixel in unsettled:
        kept = np.flatnonzero(usable[:, pixel])
        abundances[:, pixel] = 0
        abundances[kept, pixel] = solve_gram(
            grams[kept[:, None], kept, pixel], correlations[None, kept, pixel], constraint
        )[0]
    return abundances


def _pivot(
    cosines: np.ndarray, targets: np.ndarray, weights: np.ndarray, constraint: str
) -> tuple[np.ndarray, np.ndarray]:
    """The scaled solutions, and the pixels that this method cannot settle."""
    solutions = np.zeros(targets.shape)
    unsettled = np.ones(targets.shape[1], bool)
    todo = np.arange(targets.shape[1])
    inside = weights > 0
    for round_ in range(_ROUNDS + 2 * len(targets)):
        right = [targets, weights] if constraint == "sum-to-one" else [targets]
        solved, regular = eliminate(cosines, np.stack(right, axis=1), inside)
        values, pull = solved[:, 0], targets
        if constraint == "sum-to-one":
            slope = np.maximum((solved[:, 1] * weights).sum(axis=0), 1e-300)
            multiplier = ((values * weights).sum(axis=0) - 1) / slope
            values, pull = values - multiplier * solved[:, 1], targets - multiplier * weights
        slack = np.where(inside, values, np.einsum("ijp,jp->ip", cosines, values) - pull)
        flips = (slack < -_TOLERANCE * np.abs(targets).max(axis=0)) & (constraint != "none")
        if round_ >= _ROUNDS // 2:
            flips &= flips.cumsum(axis=0) == 1  # one at a time cannot cycle (Murty's rule)
        going = flips.any(axis=0)
        solutions[:, todo] = values
        unsettled[todo] = going | ~regular
        going = np.flatnonzero(going & regular)
        if not len(going):
            break
        todo, inside = todo[going], (inside ^ flips).take(going, axis=1)
        cosines, targets, weights = (a.take(going, axis=-1) for a in (cosines, targets, weights))
    feasible = solutions if constraint == "none" else np.maximum(solutions, 0)
    return feasible, np.flatnonzero(unsettled)


def eliminate(
    cosines: np.ndarray, right: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve for `right` (r, sides, pixels) on the supports; and whether each system is regular."""
    count = len(cosines)
    system = np.concatenate([cosines, right], axis=1)
    regular = np.ones(inside.shape[1], bool)
    for i in range(count):
        pivot = system[i, i]
        regular &= ~inside[i] | (pivot > _LEAST_PIVOT)
        system[i, i + 1 :] *= inside[i] / np.maximum(pivot, _LEAST_PIVOT) * regular
        system[i + 1 :, i + 1 :] -= system[i + 1 :, i, None] * system[i, i + 1 :]
    solved = system[:, count:]
    for i in range(count - 1, 0, -1):
        solved[:i] -= system[:i, i, None] * solved[i]
    return solved, regular
