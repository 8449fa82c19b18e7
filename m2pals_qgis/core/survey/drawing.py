"""A stratified random sample of a map's cells, drawn in one pass over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Fewer would leave a stratum without a variance as soon as one plot is skipped.
LEAST_IN_A_STRATUM = 3


class Stratum(NamedTuple):
    """`cells` are those drawn, of `size` in all, which cover `area`."""

    cells: np.ndarray
    size: int
    area: float


class Lottery:
    """Gives every cell a random ticket, and keeps the lowest of each class.

    A ticket follows from the seed and the cell's number alone. So the order of the cells does not
    matter, and a larger sample with the same seed and strata holds the smaller one.
    """

    def __init__(self, classes: int, number: int, seed: int) -> None:
        self._number, self._seed = number, seed
        self._kept = [np.empty(0, np.int64) for _ in range(classes)]
        self._sizes, self._areas = np.zeros(classes, np.int64), np.zeros(classes)

    def add(self, cells: np.ndarray, classes: np.ndarray, areas: np.ndarray) -> None:
        self._sizes += np.bincount(classes, minlength=len(self._kept))
        self._areas += np.bincount(classes, areas, len(self._kept))
        for each in np.unique(classes):
            self._kept[each] = self._lowest([self._kept[each], cells[classes == each]])

    def strata(self) -> list[Stratum]:
        """A stratum for each class, the largest first. With few plots, the smallest share one."""
        order = [at for at in np.argsort(-self._sizes, kind="stable").tolist() if self._sizes[at]]
        last = max(self._number // LEAST_IN_A_STRATUM, 1) - 1
        groups = [each for each in (*([at] for at in order[:last]), order[last:]) if each]
        sizes = np.array([self._sizes[group].sum() for group in groups])
        return [
            Stratum(
                self._lowest([self._kept[at] for at in group])[:count],
                int(size),
                float(self._areas[group].sum()),
            )
            for group, size, count in zip(groups, sizes, _allocated(sizes, self._number))
        ]

    def _lowest(self, parts: list[np.ndarray]) -> np.ndarray:
        cells = np.concatenate(parts)
        drawn = tickets(cells, self._seed)
        if len(cells) > self._number:
            best = np.argpartition(drawn, self._number)[: self._number]
            cells, drawn = cells[best], drawn[best]
        return cells[np.argsort(drawn)]


def tickets(cells: np.ndarray, seed: int) -> np.ndarray:
    """A different random whole number for each cell."""
    return priorities(cells.astype(np.uint64) + priorities(np.array([seed % 2**64], np.uint64)))


def priorities(indices: np.ndarray) -> np.ndarray:
    """A fixed random order of whole numbers: the SplitMix64 hash."""
    mixed = indices.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def _allocated(sizes: np.ndarray, number: int) -> np.ndarray:
    """By the square root of the size: between the best for areas, and for rare materials."""
    counts = np.minimum(sizes, min(LEAST_IN_A_STRATUM, number))
    for _ in range(min(number, sizes.sum()) - counts.sum()):
        counts[np.argmax(np.sqrt(sizes) / (counts + 0.5) * (counts < sizes))] += 1
    return counts
