"""The search for a scene's endmembers: on weighted bands, or for each pixel to choose from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.counts import Count
from ..core.dictionary import Dictionary, Selection
from ..core.extraction.successive import snpa
from ..core.offering import offer_to
from ..core.per_pixel.variants import choose_variants, is_pixel
from ..core.progress import Progress, part_of
from ..core.segmentation.h2nmf import centroid
from ..core.selection import select_endmembers
from ..inputs.dictionaries import Pool
from ..inputs.scene import Scene
from ..settings.jobs import UnmixSettings


def search_pools(
    pools: Sequence[Pool], scene: Scene, settings: UnmixSettings, progress: Progress
) -> Selection:
    pixels = scene.treatment.weighted(scene.pixels)

    def select(dictionaries: list[Dictionary], total: int | None, progress: Progress) -> Selection:
        return select_endmembers(
            pixels,
            dictionaries,
            total=total,
            constraint=settings.constraint,
            search=settings.search,
            distance=settings.distance,
            shade=settings.shade,
            starts=_centroid_starts(dictionaries, pixels, total) if settings.labels else (),
            progress=progress,
        )

    def search(dictionaries: list[Dictionary]) -> Selection:
        weighted = [replace(d, atoms=scene.treatment.weighted(d.atoms)) for d in dictionaries]
        if not settings.per_pixel:
            return select(weighted, settings.total, progress)
        # Areas need an endmember of each material for the whole scene, to tell their pure pixels.
        anchors = Selection((), np.nan)
        if any(is_pixel(each).any() for each in weighted):
            loose = [replace(each, count=Count(1, each.count.most)) for each in weighted]
            anchors = select(loose, None, part_of(progress, 0, 0.8))
        picks = choose_variants(weighted, anchors.picks, part_of(progress, 0.8, 1))
        return replace(anchors, picks=picks)

    return offer_to(search, [pool.dictionary for pool in pools], [pool.pinned for pool in pools])


def _centroid_starts(
    dictionaries: Sequence[Dictionary], pixels: np.ndarray, total: int | None
) -> list[np.ndarray]:
    """The paper's start for segments, H2NMF's centroids, where each is to give one endmember.

    SNPA stays as a second start: from inside the simplex, the loop can stop short of pure pixels.
    """
    if (total or sum(each.count.least for each in dictionaries)) != len(dictionaries):
        return []
    centroids = np.array([each.atoms[centroid(each.atoms)] for each in dictionaries])
    return [centroids, pixels[snpa(pixels, len(dictionaries))]]
