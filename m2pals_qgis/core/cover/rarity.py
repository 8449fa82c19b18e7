"""Finds the materials that are rare in the scene, whatever share the endmembers' fit gives them.

The fit spends every endmember everywhere, so a rare one takes the variation of the common ones.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..regression.features import Features
from .examples import LinearFit, Reviewed, purity_score

PUREST = 0.15  # of an area
MATCH = 0.7  # of their response to the filter
# A target fills little of its area, few pixels match it, and the fit hardly needs it.
TARGET_SHARE, TARGET_MATCHES, TARGET_NEED = 0.45, 0.015, 0.7
# The fit finds more of an impostor in another area than in its own, and far more than matches it.
IMPOSTOR_MATCHES, IMPOSTOR_NEED = 0.13, 3.0
_BACKGROUND = 150  # atoms of each other material
_SCENE_BACKGROUND = 400


def find_rare(
    examples: Sequence[Reviewed], pixels: np.ndarray, linear: LinearFit, features: Features
) -> np.ndarray:
    """A mask of the materials. At least one stays common.

    What is thinly spread over the whole scene has few pure pixels too, but the fit needs it.
    """
    shares = np.array([each.signal.mean(axis=0) for each in examples])
    mapped = linear.signal(linear.abundances(pixels)).mean(axis=0)
    rare, impostors = np.zeros(len(examples), bool), []
    for own, each in enumerate(examples):
        is_outdone = shares[:, own].argmax() != own
        if each.pure.any() or not (is_outdone or shares[own, own] < TARGET_SHARE):
            continue
        matches, need = _matches(examples, own, pixels, features), _need(linear, own, pixels)
        rare[own] = (
            shares[own, own] < TARGET_SHARE and matches < TARGET_MATCHES and need < TARGET_NEED
        )
        if is_outdone and matches < IMPOSTOR_MATCHES * mapped[own] and need < IMPOSTOR_NEED:
            impostors.append((matches / mapped[own], own))
    if impostors:
        rare[min(impostors)[1]] = True
    return rare & ~rare.all()


def _matches(
    examples: Sequence[Reviewed], own: int, pixels: np.ndarray, features: Features
) -> float:
    """The share of `pixels` that pass a filter for the area's purest pixels against all else."""
    atoms, _, signal, chances = examples[own]
    score = purity_score(signal[:, own], chances[:, own])
    purest = atoms[score >= np.quantile(score, 1 - PUREST)]
    others = [each.atoms for at, each in enumerate(examples) if at != own]
    background = [each[:: 1 + len(each) // _BACKGROUND] for each in others]
    wanted, unwanted, scene = (
        np.vstack([features(each.T), np.ones(len(each))])
        for each in (purest, np.vstack([*background, pixels[-_SCENE_BACKGROUND:]]), pixels)
    )
    moments = PUREST * wanted @ wanted.T / len(purest) + unwanted @ unwanted.T / unwanted.shape[1]
    weights = np.linalg.solve(moments + 1e-4 * np.eye(len(moments)), wanted.mean(axis=1))
    return float(np.mean(weights @ scene > MATCH * np.median(weights @ wanted)))


def _need(linear: LinearFit, own: int, pixels: np.ndarray) -> float:
    """The mean log of the factor by which squared residuals grow without the material."""
    fits = linear, linear.without(np.arange(linear.membership.shape[1]) == own)
    with_it, without_it = ((fit.misfits(pixels) ** 2).sum(axis=1) for fit in fits)
    floor = 0.2 * np.median(with_it) + 1e-6
    return float(np.log((without_it + floor) / (with_it + floor)).mean())
