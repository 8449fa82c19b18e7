"""Medians and robust trends of values with gaps, along the first axis."""

from __future__ import annotations

import numpy as np

DAYS_A_YEAR = 365.25
FEWEST_DATES = 3
_SEASON_YEARS = 31 / DAYS_A_YEAR
_MOST_PAIRS = 2000
_VALUES_AT_ONCE = 2**21


def median_with_gaps(values: np.ndarray) -> np.ndarray:
    """As `np.nanmedian(values, axis=0)`, several times as fast."""
    ordered = np.moveaxis(values, 0, -1).copy()
    ordered.sort()  # NaN goes last
    count = np.count_nonzero(~np.isnan(ordered), axis=-1)[..., None]
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, -1).mean(axis=-1)


class Trend:
    """Change a year: the median of (y_j - y_i) / (t_j - t_i) over pairs of dates (Theil and Sen).

    From two years on, a pair is two dates of one season in different years, if there are enough
    such. Otherwise a series that starts in summer and ends in winter would show a loss.
    """

    def __init__(self, days: np.ndarray) -> None:
        """`days` are distinct, and rise."""
        first, second = np.triu_indices(len(days), 1)
        years = (np.asarray(days)[second] - np.asarray(days)[first]) / DAYS_A_YEAR
        alike = (years > 0.5) & (np.abs(years - years.round()) <= _SEASON_YEARS)
        self.is_seasonal = bool(years.max(initial=0) >= 2 and 2 * alike.sum() >= len(days))
        kept = np.flatnonzero(alike | (not self.is_seasonal))
        if len(kept) > _MOST_PAIRS:
            kept = np.random.default_rng(0).choice(kept, _MOST_PAIRS, replace=False)
        self._first, self._second, self._years = first[kept], second[kept], years[kept]

    def of(self, values: np.ndarray) -> np.ndarray:
        """From (dates, ...) to (...). NaN where fewer than three dates have a value."""
        flat = values.reshape(len(values), -1)
        slopes = np.full(flat.shape[1], np.nan, values.dtype)
        usable = np.flatnonzero(np.count_nonzero(~np.isnan(flat), axis=0) >= FEWEST_DATES)
        step = _VALUES_AT_ONCE // max(len(self._years), 1)
        for start in range(0, len(usable), step):
            part = flat[:, usable[start : start + step]]
            rates = part[self._second] - part[self._first]
            rates /= self._years.astype(values.dtype)[:, None]
            slopes[usable[start : start + step]] = median_with_gaps(rates)
        return slopes.reshape(values.shape[1:])
