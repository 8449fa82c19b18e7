"""The scale of a reference's values: fractions, percent or another."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..core.errors import AmbiguousInputError
from ..feedback import Feedback

# A reference that was itself estimated may overshoot a little.
_LOWEST, _HIGHEST = -0.5, 1.5
_SETTING = "REFERENCE_SCALE, --reference-scale"


class ReferenceScale:
    """Brings a reference's values to 0 to 1. `batches` are all of them, for a survey."""

    def __init__(
        self, batches: Iterable[np.ndarray], stated: float | None, source: str, feedback: Feedback
    ) -> None:
        self.full = stated or _found_scale(batches, source)
        self._source, self._strays = source, 0
        how = "as set" if stated else f"by its values ({_SETTING} sets it)"
        feedback.note(f"In '{source}', full cover is {self.full:g}, {how}.")

    def __call__(self, values: np.ndarray) -> np.ndarray:
        shares = values / self.full
        stray = (shares < _LOWEST) | (shares > _HIGHEST)
        self._strays += int(np.count_nonzero(stray))
        shares[stray] = np.nan
        return shares

    def tell_strays(self, feedback: Feedback) -> None:
        if self._strays:
            feedback.warn(
                f"{self._strays:,} values of '{self._source}' lie far outside 0 to {self.full:g}, "
                "and are left out. Check its nodata value and its scale."
            )


def _found_scale(batches: Iterable[np.ndarray], source: str) -> float:
    small = medium = 0
    large: set[float] = set()
    for values in batches:
        small += int(((values > 0) & (values <= _HIGHEST)).sum())
        medium += int(((values > _HIGHEST) & (values <= 100 * _HIGHEST)).sum())
        large.update(np.unique(values[values > 100 * _HIGHEST])[-2:].tolist())
        # One large value is an undeclared fill, and several are another scale.
        if len(large) > 1:
            break
    if len(large) > 1 or (large and not small + medium):
        raise AmbiguousInputError(
            f"'{source}' holds values such as {max(large):g}, which are neither fractions nor "
            f"percent. Set its value for full cover ({_SETTING})."
        )
    # Shares of a percent are common among percentages, but fractions above 1.5 are not.
    return 100.0 if medium > 0.02 * small else 1.0
