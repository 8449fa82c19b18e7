"""The endmember search under the options: on weighted bands, or for each pixel to choose from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.cleaning.treatment import Treatment
from ..core.counts import Count
from ..core.dictionary import Dictionary, Selection
from ..core.per_pixel.variants import choose_variants, is_pixel
from ..core.progress import Progress, no_progress, part_of
from ..core.selection import select_endmembers


def select_with_options(
    pixels: np.ndarray,
    dictionaries: Sequence[Dictionary],
    treatment: Treatment,
    per_pixel: bool,
    *,
    progress: Progress = no_progress,
    **search: Any,
) -> Selection:
    """`search` holds the keywords of `select_endmembers`. The result's spectra are unweighted."""
    pixels = treatment.weighted(pixels)
    weighted = [replace(each, atoms=treatment.weighted(each.atoms)) for each in dictionaries]
    if per_pixel:
        selection = _anchors(pixels, weighted, part_of(progress, 0, 0.8), search)
        picks = choose_variants(weighted, selection.picks, part_of(progress, 0.8, 1))
        selection = replace(selection, picks=picks)
    else:
        selection = select_endmembers(pixels, weighted, progress=progress, **search)
    spectra = [dictionaries[pick.dictionary].atoms[pick.atom] for pick in selection.picks]
    return replace(selection, endmembers=np.array(spectra, dtype=float))


def _anchors(
    pixels: np.ndarray,
    dictionaries: Sequence[Dictionary],
    progress: Progress,
    search: dict[str, Any],
) -> Selection:
    """At least one endmember of each material for the whole scene. Libraries alone need none."""
    if not any(is_pixel(each).any() for each in dictionaries):
        return Selection((), pixels[:0], np.nan)
    loose = [replace(each, count=Count(1, each.count.most)) for each in dictionaries]
    search = {**search, "total": None}
    return select_endmembers(pixels, loose, progress=progress, **search)
