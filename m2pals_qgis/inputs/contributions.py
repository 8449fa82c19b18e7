"""What each source offers to a material's dictionary, and a fair share of pixels for each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..geo.sampling import thin
from .count_rules import StatedCount


class Verdict(NamedTuple):
    """A pin or a rejection as it was written: the name of a spectrum, or the place of `pixel`."""

    is_pin: bool
    entry: str
    pixel: int | None = None


@dataclass(frozen=True, eq=False)
class Contribution:
    """One feature, label or library spectrum.

    `label` names it in messages. It has either `pixels`, which yields batches of pixel numbers
    (row x width + column), or a `spectrum` on all of the raster's bands with its `spectrum_name`.
    One that `stands_alone` is not pooled with the rest of its material.
    """

    material: str
    source: str
    label: str
    count: StatedCount | None = None
    pixels: Callable[[], Iterable[np.ndarray]] | None = None
    spectrum: np.ndarray | None = None
    spectrum_name: str = ""
    stands_alone: bool = False
    corrections: Sequence[Verdict] = ()


def share_pixels(
    contributions: Sequence[Contribution], budget: int, check: Callable[[], None]
) -> tuple[list[np.ndarray], int]:
    """Each contribution's pixel numbers, about `budget` in all, and how many there were.

    Only the largest areas are thinned, so a small, careful one keeps every pixel.
    """
    shares: list[np.ndarray] = []
    quota, held, limit, found = budget, 0, 2 * budget, 0
    for contribution in contributions:
        check()
        kept = np.empty(0, np.int64)
        for batch in contribution.pixels() if contribution.pixels else ():
            check()
            found += len(batch)
            kept = thin(np.concatenate([kept, batch]), quota)
        shares.append(kept)
        held += len(kept)
        if held > limit or contribution is contributions[-1]:
            quota = min(quota, _even_quota([len(share) for share in shares], budget))
            shares = [thin(share, quota) for share in shares]
            held = sum(map(len, shares))
            limit = 2 * max(held, budget)
    return shares, found


def _even_quota(sizes: Sequence[int], budget: int) -> int:
    """The largest cap on `sizes` that keeps their sum within `budget`, but at least 1."""
    left = budget
    for served, size in enumerate(sorted(sizes)):
        if size * (len(sizes) - served) > left:
            return max(left // (len(sizes) - served), 1)
        left -= size
    return budget
