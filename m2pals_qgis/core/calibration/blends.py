"""How much each of three estimates counts: the map, the corrected map, and the spectra alone.

A blend is also pushed toward pure cover by a gain, since a mean blurs ground that is mostly pure.
Each choice of both has the weight exp(-cost). Its cost is its held-out error over all plots, in
units of a plot's usual error, plus a handicap that keeps a few plots from leaving the map.
"""

from __future__ import annotations

from itertools import product

import numpy as np

_BLENDS = ((1, 0, 0), (0.5, 0.5, 0), (0, 1, 0), (0.5, 0, 0.5), (0, 0.5, 0.5), (0, 0, 1))
_GAINS = (1.0, 1.2, 1.5)
_HANDICAPS = (0, 2, 6)  # of each estimate
_GAIN_HANDICAP = 8  # for a gain that is 1 off the one that the share of pure plots suggests
_PURE = 0.85
_TEMPERATURE = 1.5


class Blends:
    """`choices` is (choices, 3), with the gain in it. `shares` is (materials, plots)."""

    def __init__(self, shares: np.ndarray, uses_map: bool) -> None:
        blends, gains = map(np.array, zip(*product(_BLENDS if uses_map else _BLENDS[-1:], _GAINS)))
        suggested = 1 + (max(_GAINS) - 1) * np.mean(shares.max(axis=0) > _PURE)
        self.choices = blends * gains[:, None]
        self._handicaps = blends @ _HANDICAPS + _GAIN_HANDICAP * np.abs(gains - suggested)

    def weighed(self, losses: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (choices, plots): the (3, 1) parts, and the (3, plots) without each plot's group."""
        by_group = np.array([np.bincount(groups, each) for each in losses])
        totals = by_group.sum(axis=1, keepdims=True)
        # Plots of one cluster say much the same, so they count for less than their number.
        unit = max(losses.mean(axis=1).min(), 1e-3) * (len(groups) / by_group.shape[1]) ** 0.5
        return self._parts(totals / unit), self._parts((totals - by_group) / unit)[:, groups]

    def _parts(self, losses: np.ndarray) -> np.ndarray:
        costs = (losses + self._handicaps[:, None]) / _TEMPERATURE
        weights = np.exp(costs.min(axis=0) - costs)
        return np.asarray(self.choices.T @ (weights / weights.sum(axis=0)))
