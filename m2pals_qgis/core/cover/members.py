"""The spectra that stand for each material: its library's, its points, the purest of its areas,
and where those are few, the purest of the scene.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geometry import unit
from .examples import LinearFit, Reviewed, purity_score

KEPT = 0.8  # of the best score in the area
ENOUGH = 12  # members; an area with fewer gives way to the scene
MOST_BORROWED = 0.85  # so that the area's own variants stay
OUTLYING = 0.04  # of the pixels that a material dominates
NEARLY = 0.12  # as pure as the purest
_LEAST_DOMINATED = 40
_JOINED = 200


def choose_members(
    examples: Sequence[Reviewed], pixels: np.ndarray, linear: LinearFit, rare: np.ndarray
) -> list[np.ndarray]:
    """A `rare` material is taken to be absent from the others' areas."""
    members, common = [], linear.without(rare)
    dominated = common.signal(common.abundances(pixels)) > 0.5
    for own, each in enumerate(examples):
        signal, chance = each.signal[:, own], each.chances[:, own]
        if rare.any() and not rare[own]:
            signal = common.signal(common.abundances(each.atoms))[:, own]
            chance = chance / (each.chances[:, ~rare].sum(axis=1) + 1e-9)
        score = purity_score(signal, chance)
        kept = each.atoms[each.pure | (score >= KEPT * score[~each.pure].max(initial=0))]
        if not each.pure.any() and dominated[:, own].sum() >= _LEAST_DOMINATED:
            kept = _joined(kept, _purest(pixels[dominated[:, own]], kept, own, common))
        members.append(kept)
    return members


def _purest(pixels: np.ndarray, kept: np.ndarray, own: int, linear: LinearFit) -> np.ndarray:
    """The pixels at the material's corner of the scene, unless its `kept` atoms are far purer."""
    # Without a constraint, so that a pixel can lie beyond the picks.
    unmixing = np.linalg.pinv(unit(linear.endmembers), 1e-3) @ linear.membership
    shares = unit(np.vstack([pixels, kept])) @ unmixing
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 0.3)
    share, of_kept = np.split(shares[:, own], [len(pixels)])
    others = np.delete(shares[: len(pixels)], own, axis=1)
    aside = np.abs(others - others.mean(axis=1, keepdims=True)).max(axis=1)
    top = np.quantile(share, 1 - OUTLYING)
    least = max(top, np.median(of_kept)) - NEARLY
    return pixels[(least < share) & (share <= top) & (aside < NEARLY)]


def _joined(kept: np.ndarray, purest: np.ndarray) -> np.ndarray:
    """The scene's pixels stand in for up to `ENOUGH` of the area's. Repeats give the weights."""
    share = min(ENOUGH, len(purest)) / max(len(kept), ENOUGH)
    borrowed = round(_JOINED * min(share, MOST_BORROWED))
    parts = (kept, _JOINED - borrowed), (purest, borrowed)
    return np.vstack([each[np.arange(count) * len(each) // max(count, 1)] for each, count in parts])
