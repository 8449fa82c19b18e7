"""All that Assess gathers from the pairs of mapped and reference fractions."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.agreement import Agreement, confusion_of
from ..geo.grid import Grid, Window
from ..geo.regridding import square_windows
from ..geo.shapes import burn
from .kinds import Plots, centres_of

# A plot must stay visible on the report's maps, so they have fewer cells for plots.
PIXEL_CELLS, PLOT_CELLS = 200, 48


class Tally:
    """`sketch` gives the mean errors in at most `cells` x `cells` squares over `extent`."""

    def __init__(self, bands: int, extent: Window, cells: int) -> None:
        self.agreements = [Agreement() for _ in range(bands)]
        self.confusion = np.zeros((bands, bands))
        self._extent, self._step = extent, -(-max(extent[2:]) // cells)
        self._shape = [-(-side // self._step) for side in extent[2:]]
        self._sums = np.zeros((2, bands, np.prod(self._shape)))

    def add(
        self, mapped: np.ndarray, reference: np.ndarray, places: np.ndarray, weights: np.ndarray
    ) -> None:
        """The fractions are (bands, n), at (n, 2) rows and columns."""
        self.confusion += confusion_of(mapped, reference, weights)
        cells = np.ravel_multi_index(
            tuple((places - self._extent[:2]).T // self._step), self._shape, mode="clip"
        )
        for band, agreement in enumerate(self.agreements):
            agreement.add(mapped[band], reference[band], weights)
            errors = mapped[band] - reference[band]
            known = ~np.isnan(errors)
            for sums, terms in zip(self._sums[:, band], (errors[known], None)):
                sums += np.bincount(cells[known], terms, len(sums))

    def add_window(self, window: Window, mapped: np.ndarray, reference: np.ndarray) -> None:
        known = ~np.isnan(mapped - reference).all(axis=0)
        places = np.argwhere(known) + window[:2]
        self.add(mapped[:, known], reference[:, known], places, np.ones(len(places)))

    def add_plots(self, plots: Plots, mapped: np.ndarray, weights: np.ndarray) -> None:
        places = np.nan_to_num(centres_of(plots.shapes))[:, ::-1].astype(np.int64)
        self.add(mapped, plots.shares, places, weights)

    def sketch(self) -> np.ndarray:
        """(bands, rows, columns), with NaN where nothing was compared."""
        sums, counts = self._sums
        return np.reshape(sums / np.where(counts, counts, np.nan), (-1, *self._shape))


def painted(plots: Plots, errors: np.ndarray, grid: Grid) -> Iterator[tuple[Window, np.ndarray]]:
    """The windows that hold plots, with each plot's (bands, plots) errors on its pixels."""
    known = np.flatnonzero(~np.isnan(errors).all(axis=0))
    corners = [
        np.concatenate([part.rings[0] for part in plots.shapes[at]]) for at in known.tolist()
    ]
    boxes = np.floor([[*each.min(axis=0)[::-1], *each.max(axis=0)[::-1]] for each in corners])
    starts, stops = np.hsplit(boxes.reshape(-1, 4).astype(np.int64) + [0, 0, 1, 1], 2)
    for window in square_windows(grid.window, len(errors)):
        near = ((starts < np.add(window[:2], window[2:])) & (stops > window[:2])).all(axis=1)
        if not near.any():
            continue
        values = np.full((len(errors), *window[2:]), np.nan, np.float32)
        for at, start, stop in zip(known[near], starts[near], stops[near]):
            box = Window(*start.tolist(), *(stop - start).tolist()).overlap(window) or window
            inside = burn(plots.shapes[at], box)
            inside = inside if inside.any() else burn(plots.shapes[at], box, all_touched=True)
            values[(slice(None), *box.relative_to(window).slices)][:, inside] = errors[:, at, None]
        yield window, values
