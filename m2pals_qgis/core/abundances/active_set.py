"""Lawson and Hanson's active-set method, on many pixels at once. It takes any rank.

Each round picks out the unfinished pixels, so inside this module a pixel is a row.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .normal_form import TOLERANCE, NormalForm
from .products import multiply, multiply_rows, slices
from .scouting import Scout
from .supports import solve_on_supports

WIDE = 200  # endmembers, from which a pixel's are kept as a sparse row
_CLEAR = 1e3  # times rounding: a scout's find must gain that much
_ROWS = 32
_TINY = np.finfo(float).tiny


def descend(
    form: NormalForm,
    targets: np.ndarray,
    sizes: np.ndarray,
    guess: np.ndarray | None = None,
    scout: Scout | None = None,
) -> np.ndarray:
    """The optimal x for `targets`, both (endmembers, pixels).

    `sizes` is each pixel's largest target. A `guess` at the supports may be wrong in any way, but
    needs independent endmembers.
    """
    count = len(form.gram)
    targets = np.ascontiguousarray(targets.T)
    supports = np.zeros(targets.shape, bool) if guess is None else guess.T.copy()
    if form.weights is not None:
        empty = np.arange(len(sizes)) if guess is None else np.flatnonzero(~guess.any(axis=0))
        distances = form.lengths * (form.lengths / 2 - targets[empty])
        supports[empty, distances.argmin(axis=1)] = True
    x = np.zeros(targets.shape)  # until a pixel has found a support with a positive solution
    todo, coordinates = np.arange(len(sizes)), scout.coordinates(targets) if scout else targets
    # Every round lowers the residual, so only pixels that circle within rounding reach the limit.
    for _ in range(10 * count + 30):
        used = np.flatnonzero(supports.take(todo, axis=0))
        owners = used // count
        members = used - owners * count
        places = todo.take(owners) * count + members
        best = solve_on_supports(
            form, members, targets.take(places), np.bincount(owners, minlength=len(todo))
        )
        is_free, going = np.ones(len(todo), bool), np.zeros(len(todo), bool)
        if (best <= 0).any():
            is_free[owners[best <= 0]] = False
            held = np.flatnonzero(~is_free.take(owners))
            best[held], leaving, stuck = _step_to_bound(
                x.take(places[held]), best[held], owners[held]
            )
            supports.ravel()[places[held[leaving]]] = False
            going[~is_free] = ~stuck
        x.ravel()[places] = best
        free = todo[is_free]
        floors = TOLERANCE * (sizes[free] + np.bincount(owners, best, len(todo))[is_free])
        entering, grows = np.zeros(len(free), np.intp), np.zeros(len(free), bool)
        if scout and len(free):
            sparse = _sparse(best, members, owners, (len(todo), count))[is_free]
            entering, gains = scout.addition(targets, coordinates, free, sparse)
            grows = (gains > _CLEAR * floors) & ~supports[free, entering]
        if not grows.all():
            rest = np.flatnonzero(~grows)
            some = free[rest]
            entering[rest], gains = _best_addition(form, targets.take(some, 0), x.take(some, 0))
            # On the support a gain is rounding, and so are all that are smaller.
            grows[rest] = (gains > floors[rest]) & ~supports[some, entering[rest]]
        going[is_free] = grows
        supports[free[grows], entering[grows]] = True
        todo = todo[going]
        if not len(todo):
            break
    return x.T


def _best_addition(
    form: NormalForm, targets: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The endmember that would lower the residual fastest, and how fast. Overwrites `targets`."""
    gains = np.subtract(targets, _fitted(form, x), out=targets)
    if form.weights is not None:
        # On the support the gains are the multiplier times the weights, and weights'x is 1.
        gains -= np.einsum("pi,pi->p", gains, x)[:, None] * form.weights
    entering = gains.argmax(axis=1)
    return entering, gains.take(entering + np.arange(0, x.size, x.shape[1]))


def _fitted(form: NormalForm, x: np.ndarray) -> np.ndarray:
    count = len(form.gram)
    if count < WIDE:
        return multiply_rows(x, form.gram)
    used = np.flatnonzero(x > 0)
    sparse = _sparse(x.take(used), used % count, used // count, x.shape)
    if form.factor is None:
        return sparse @ form.gram
    fitted, gains = sparse @ form.factor, np.empty(x.shape)
    for part in slices(len(x), _ROWS):
        multiply(fitted[part], form.factor.T, out=gains[part])
    return gains


def _sparse(
    values: np.ndarray, members: np.ndarray, owners: np.ndarray, shape: tuple[int, ...]
) -> Any:
    from scipy.sparse import csr_matrix  # slow to import, and seldom needed

    return csr_matrix((values, members, np.searchsorted(owners, np.arange(shape[0] + 1))), shape)


def _step_to_bound(
    x: np.ndarray, best: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Go from x towards `best` until an abundance is zero. `owners` are the values' pixels.

    Returns the new x, which of its values leave the support, and which pixels are stuck.
    """
    begins = np.ones(len(owners), bool)
    np.not_equal(owners[1:], owners[:-1], out=begins[1:])
    starts, pixels = np.flatnonzero(begins), begins.cumsum() - 1
    reach = np.where(best <= 0, x / (np.abs(x - best) + _TINY), np.inf)
    steps = np.minimum.reduceat(reach, starts)
    # An endmember that enters and must leave at once had a gain that was only rounding.
    stuck = (steps == 0) & (np.add.reduceat(x, starts) > 0)
    step = steps[pixels]
    x = x + step * (best - x)
    leaving = (reach <= step) | ((x <= 0) & (step > 0))
    x[leaving] = 0
    return x, leaving, stuck
