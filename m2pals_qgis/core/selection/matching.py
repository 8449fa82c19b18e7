"""The linear assignment problem."""

from __future__ import annotations

from functools import cache
from itertools import permutations

import numpy as np

# Importing scipy.optimize takes longer than a whole search of this many endmembers, and every
# command would pay for it.
_MOST_ENUMERATED = 7


def cheapest_matching(costs: np.ndarray) -> np.ndarray | None:
    """Each row's column in a square matrix, or None if every matching has an infinite cost."""
    if len(costs) <= _MOST_ENUMERATED:
        orders = _orders(len(costs))
        totals = costs[np.arange(len(costs)), orders].sum(axis=1)
        return orders[totals.argmin()].copy() if totals.min() < np.inf else None
    from scipy.optimize import linear_sum_assignment

    try:
        return linear_sum_assignment(costs)[1]
    except ValueError:  # scipy's word for "no full matching"
        return None


@cache
def _orders(size: int) -> np.ndarray:
    return np.array(list(permutations(range(size))))
