"""Evenly spaced pixels of an image, with the neighbours that an estimator needs for them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..core.progress import Progress
from ..geo.image import Block, Image

_SIDE = 160
_MOST_READ_A_SIDE = 640
_MOST_VALUES = 30_000_000


class Lattice(NamedTuple):
    """The pixels at `rows` and `cols` of the grid are those at the index `nodes` of `block`."""

    rows: np.ndarray
    cols: np.ndarray
    block: Block
    nodes: Any

    def thinned(self, side: int) -> Lattice:
        """At most `side` nodes a side, without their neighbours."""
        step = -(-max(len(self.rows), len(self.cols)) // side)
        _, rows, cols = self.nodes
        nodes = (..., rows[::step], cols[:, ::step])
        block = Block(np.ascontiguousarray(self.block.values[nodes]), self.block.valid[nodes])
        everything = (..., *np.ix_(*map(np.arange, block.valid.shape)))
        return Lattice(self.rows[::step], self.cols[::step], block, everything)


def read_lattice(image: Image, margin: int, progress: Progress) -> Lattice:
    """The nodes' neighbourhoods lie side by side, so each node gets what a full run gives it."""
    extent, longest = image.extent, max(image.extent[2:])
    affordable = min(int((_MOST_VALUES / len(image.bands)) ** 0.5), _MOST_READ_A_SIDE)
    side = _SIDE if longest <= affordable else min(_SIDE, max(affordable // (2 * margin + 1), 16))
    step = max(longest / side, 1)
    lines, read = [], []
    for start, length in ((extent.row, extent.height), (extent.col, extent.width)):
        count = max(round(length / step), 1)
        spaced = ((np.arange(count) + 0.5) * length / count).astype(np.int64)
        around = np.clip(spaced[:, None] + np.arange(-margin, margin + 1), 0, length - 1)
        lines.append(start + spaced)
        read.append(start + np.unique(around))
    positions = np.stack(np.meshgrid(*read, indexing="ij"), -1).reshape(-1, 2)
    values, valid = image.read_pixels(positions, progress)
    shape = len(read[0]), len(read[1])
    nodes = (..., *np.ix_(*map(np.searchsorted, read, lines)))
    return Lattice(
        lines[0], lines[1], Block(values.reshape(-1, *shape), valid.reshape(shape)), nodes
    )
