"""Finds the materials that are rare in the scene, whatever share the endmembers' fit gives them.

The fit spends every endmember everywhere, so a rare one takes the variation of the common ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..regression.features import Features
from .examples import LinearFit, Reviewed, purity_score

PUREST = 0.15  # of an area
MATCH = 0.7  # of their response to the filter
# A target fills little of its area, is like little else, and the fit hardly needs it.
TARGET_SHARE, TARGET_RESPONSE, TARGET_MATCHES, TARGET_NEED = 0.45, 0.93, 0.015, 0.7
# The fit finds more of an impostor in another area than in its own, and far more than matches it.
IMPOSTOR_MATCHES, IMPOSTOR_NEED = 0.055, 3.0
_BACKGROUND = 150  # atoms of each other material
_SCENE_BACKGROUND = 400


class _Filter(NamedTuple):
    """Its `response` to the pixels that it seeks is 1 if nothing else is like them. `matches` is
    the share of the scene that responds nearly as much, and `brightness` is that of those it seeks.
    """

    response: float
    matches: float
    brightness: float


def find_rare(
    examples: Sequence[Reviewed], pixels: np.ndarray, linear: LinearFit, features: Features
) -> np.ndarray:
    """A mask of the materials. At least one stays common.

    What is thinly spread over the whole scene has few pure pixels too, but the fit needs it.
    """
    shares = np.array([each.signal.mean(axis=0) for each in examples])
    rough = [own for own, each in enumerate(examples) if not each.pure.any()]
    rare = np.zeros(len(examples), bool)
    for own in rough:
        if shares[own, own] < TARGET_SHARE:
            found = _filter(examples, own, pixels, features)
            rare[own] = (
                found.matches < TARGET_MATCHES
                and found.response > TARGET_RESPONSE
                and _need(linear, own, pixels) < TARGET_NEED
            )
    # A target's area is mostly the ground around it, so it may well hold more of that.
    impostors = [
        (_support(_filter(examples, own, pixels, features), linear, own, pixels), own)
        for own in rough
        if shares[~rare, own].max(initial=0) > shares[own, own]
        and _need(linear, own, pixels) < IMPOSTOR_NEED
    ]
    if impostors and min(impostors)[0] < IMPOSTOR_MATCHES:
        rare[min(impostors)[1]] = True
    return rare & ~rare.all()


def _filter(
    examples: Sequence[Reviewed], own: int, pixels: np.ndarray, features: Features
) -> _Filter:
    """Least squares, for 1 on the area's purest pixels and 0 on the other areas and the scene."""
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
    response = float(np.median(PUREST * weights @ wanted))
    matches = float(np.mean(PUREST * weights @ scene > MATCH * response))
    return _Filter(response, matches, _brightness(purest))


def _support(found: _Filter, linear: LinearFit, own: int, pixels: np.ndarray) -> float:
    """Matches over the share that the fit maps. They count less if the fit, which is blind to
    brightness, gives the material to far darker pixels.
    """
    signal = linear.signal(linear.abundances(pixels))[:, own]
    brighter = found.brightness / _brightness(pixels[signal >= np.quantile(signal, 0.8)])
    return found.matches / (float(signal.mean()) + 1e-9) / max(brighter, 1) ** 2


def _brightness(spectra: np.ndarray) -> float:
    return float(np.median(np.linalg.norm(spectra, axis=1)))


def _need(linear: LinearFit, own: int, pixels: np.ndarray) -> float:
    """The mean log of the factor by which squared residuals grow without the material."""
    fits = linear, linear.without(np.arange(linear.membership.shape[1]) == own)
    with_it, without_it = ((fit.misfits(pixels) ** 2).sum(axis=1) for fit in fits)
    floor = 0.2 * np.median(with_it) + 1e-6
    return float(np.log((without_it + floor) / (with_it + floor)).mean())
