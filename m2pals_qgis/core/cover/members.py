"""The spectra that stand for each material: its library's, its points, the purest of its areas,
and where those are few, the purest of the scene.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geometry import unit
from .examples import LinearFit, Reviewed, purity_score

KEPT = 0.8  # of the best score in the area
ENOUGH = 10  # members; an area with fewer gives way to the scene
OUTLYING = 0.04  # of the pixels that a material dominates
NEARLY = 0.12  # as pure as the purest
_LEAST_DOMINATED = 40
_JOINED = 200


def choose_members(
    examples: Sequence[Reviewed], pixels: np.ndarray, linear: LinearFit, rare: np.ndarray
) -> list[np.ndarray]:
    """A `rare` material is taken to be absent from the others' areas."""
    members, common = [], linear.without(rare)
    for own, (each, purest) in enumerate(zip(examples, _purest(pixels, common))):
        signal, chance = each.signal[:, own], each.chances[:, own]
        if rare.any() and not rare[own]:
            signal = common.signal(common.abundances(each.atoms))[:, own]
            chance = chance / (each.chances[:, ~rare].sum(axis=1) + 1e-9)
        score = purity_score(signal, chance)
        kept = each.atoms[each.pure | (score >= KEPT * score[~each.pure].max(initial=0))]
        members.append(kept if each.pure.any() or not len(purest) else _joined(kept, purest))
    return members


def _purest(pixels: np.ndarray, linear: LinearFit) -> list[np.ndarray]:
    """For each material, the pixels at its corner of the scene, which may lie beyond its picks."""
    dominated = linear.signal(linear.abundances(pixels)) > 0.5
    free = unit(pixels) @ np.linalg.pinv(unit(linear.endmembers), 1e-3) @ linear.membership
    free /= np.maximum(free.sum(axis=1, keepdims=True), 0.3)
    found = []
    for own, rows in enumerate(dominated.T):
        if rows.sum() < _LEAST_DOMINATED:
            found.append(pixels[:0])
            continue
        share, others = free[rows, own], np.delete(free[rows], own, axis=1)
        top = np.quantile(share, 1 - OUTLYING)
        aside = np.abs(others - others.mean(axis=1, keepdims=True)).max(axis=1)
        found.append(pixels[rows][(share <= top) & (np.maximum(top - share, aside) < NEARLY)])
    return found


def _joined(kept: np.ndarray, purest: np.ndarray) -> np.ndarray:
    """The scene's pixels stand in for up to `ENOUGH` of the area's. Repeats give the weights."""
    borrowed = round(_JOINED * min(ENOUGH, len(purest)) / max(len(kept), ENOUGH))
    parts = (kept, _JOINED - borrowed), (purest, borrowed)
    return np.vstack([each[np.arange(count) * len(each) // max(count, 1)] for each, count in parts])
