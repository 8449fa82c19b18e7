"""Gaps in the spectra in use: a band must go, or the spectra that lack it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.errors import BandMismatchError
from ..core.wording import listed
from ..feedback import Feedback
from .bands import Bands
from .wavelengths import list_bands


def settle_gaps(
    spectra: np.ndarray,
    names: Sequence[str],
    materials: Sequence[str],
    bands: Bands,
    *,
    feedback: Feedback,
    keep_all: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the bands and of the spectra to keep, so that what is kept has no gap.

    Spectra are left out, the most gappy first, where that saves a larger share of the bands than
    it costs of the spectra. No material loses its last spectrum.
    """
    known = np.isfinite(spectra) & bands.good
    kept = np.ones(len(spectra), dtype=bool)
    if not len(spectra):
        return bands.good.copy(), kept
    if not keep_all:
        kept = _worth_keeping(known, materials)
    good = known[kept].all(axis=0)
    if good.sum() < min(2, bands.good.sum()):
        worst = int(np.argmin(np.where(kept, known.sum(axis=1), np.inf)))
        raise BandMismatchError(
            f"The spectra have data in common for {good.sum()} of the raster's {bands.good.sum()} "
            f"usable bands; '{names[worst]}' has {known[worst].sum()}. Leave out the spectra that "
            "do not cover the raster's wavelengths."
        )
    if not kept.all():
        left_out = [f"'{names[i]}'" for i in np.flatnonzero(~kept).tolist()]
        feedback.warn(
            f"Left out for gaps in bands that the other spectra have: {listed(left_out)}."
        )
    dropped = bands.good & ~good
    if dropped.any():
        say = feedback.warn if dropped.sum() > good.sum() else feedback.note
        say(
            f"{dropped.sum()} of {bands.good.sum()} bands are dropped, because a library has no "
            f"data there: {list_bands(dropped, bands.wavelengths)}."
        )
    return good, kept


def _worth_keeping(known: np.ndarray, materials: Sequence[str]) -> np.ndarray:
    """The fullest spectra, as many as make spectra x common bands largest."""
    order = np.argsort(-known.sum(axis=1), kind="stable")
    _, firsts = np.unique(np.asarray(materials, dtype=object)[order], return_index=True)
    order = np.concatenate([order[firsts], np.delete(order, firsts)])
    common = np.logical_and.accumulate(known[order], axis=0).sum(axis=1)
    worth = common * np.arange(1, len(order) + 1)
    worth[: len(firsts) - 1] = -1
    last = len(worth) - 1 - int(np.argmax(worth[::-1]))
    return np.asarray(known[:, known[order[: last + 1]].all(axis=0)].all(axis=1))
