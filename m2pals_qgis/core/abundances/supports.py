"""Least squares for many pixels, each on its own set of endmembers."""

from __future__ import annotations

import numpy as np

from .normal_form import EPSILON, NormalForm

_BATCH_VALUES = 2**19
# Elimination takes numpy calls by the square of the size, whatever the number of pixels. LAPACK,
# which takes one pixel at a time, is quicker for large supports and for few pixels.
_LARGEST_ELIMINATED = 32
_FEWEST_ELIMINATED = 160
# Keeps a system solvable when its endmembers are dependent, at the cost of a few roundings.
_RIDGE = 4 * EPSILON


def solve_on_supports(
    form: NormalForm, members: np.ndarray, targets: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The best x on each pixel's support, whatever its sign.

    `members` lists the endmembers of one pixel after another, and `sizes` how many each has.
    `targets` and the result go with `members`.
    """
    order = np.argsort(sizes.astype(np.uint16), kind="stable")[::-1][: np.count_nonzero(sizes)]
    starts, sizes = (sizes.cumsum() - sizes)[order], sizes[order]
    sides = targets[None] if form.weights is None else np.stack([targets, form.weights[members]])
    x = np.empty(len(members))
    while len(sizes):
        largest = int(sizes[0])
        if largest > _LARGEST_ELIMINATED or len(sizes) < _FEWEST_ELIMINATED:
            solve, length = _solve_each, max(_BATCH_VALUES // largest**2, 1)
        else:
            solve, length = _solve_together, int((sizes**2).cumsum().searchsorted(_BATCH_VALUES))
        batch = form.gram, members, sides, starts[:length], sizes[:length], x
        try:
            solve(*batch)
        except np.linalg.LinAlgError:
            _solve_together(*batch)
        starts, sizes = starts[length:], sizes[length:]
    return x


def _solve_each(
    gram: np.ndarray,
    members: np.ndarray,
    sides: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
) -> None:
    """Fills x for the pixels that begin at `starts`. `sides` is the targets, and any weights."""
    size = sizes[0]
    used = np.arange(size) < sizes[:, None]
    places = (starts[:, None] + np.arange(size)) * used
    own = members[places]
    systems = gram.take((own * len(gram))[:, :, None] + own[:, None])
    systems *= used[:, :, None]  # a row of padding then only says that its x is zero
    systems.reshape(len(systems), -1)[:, :: size + 1] = 1 + _RIDGE
    right = sides.T[places] * used[:, :, None]
    solved = np.linalg.solve(systems, right)
    found = solved[:, :, 0]
    if len(sides) == 2:
        sums = np.einsum("pis,pi->sp", solved, right[:, :, 1])
        found = found - solved[:, :, 1] * ((sums[0] - 1) / sums[1])[:, None]
    x[places[used]] = found[used]


def _solve_together(
    gram: np.ndarray,
    members: np.ndarray,
    sides: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
) -> None:
    """The same by symmetric elimination, each step taken for all pixels at once.

    Sizes fall, so the pixels that have an equation j are the first ones, and none is padded.
    """
    first = len(sides)
    having = np.searchsorted(-sizes, -np.arange(sizes[0])).tolist()
    own = np.empty((len(having), len(sizes)), np.intp)
    places, equations = [], []  # an equation is its sides, then its row up to the diagonal
    for j, count in enumerate(having):
        places.append(starts[:count] + j)
        members.take(places[j], out=own[j, :count], mode="clip")
        equation = np.empty((first + j + 1, count))
        sides.take(places[j], axis=1, out=equation[:first], mode="clip")
        gram.take(own[:j, :count] + own[j, :count] * len(gram), out=equation[first:-1], mode="clip")
        equation[-1] = 1 + _RIDGE
        equations.append(equation)
    sums = np.zeros((first, len(sizes)))
    for j in reversed(range(len(having))):
        row, count = equations[j][:-1], having[j]
        equations[j] = scaled = row * (1 / np.maximum(equations[j][-1], _RIDGE))
        for i in range(j):
            updated = equations[i][:, :count]
            updated -= row[: first + i + 1] * scaled[first + i]
        if first == 2:
            sums[:, :count] += scaled[:2] * row[1]
    multipliers = (sums[0] - 1) / sums[1] if first == 2 else None
    found = np.empty(own.shape)
    for j, (scaled, count) in enumerate(zip(equations, having)):
        value = scaled[0] if multipliers is None else scaled[0] - multipliers[:count] * scaled[1]
        known = np.einsum("ip,ip->p", scaled[first:], found[:j, :count])
        x[places[j]] = np.subtract(value, known, out=found[j, :count])
