"""What a model of cover can tell of its own errors, without any truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .examples import Reviewed
from .training import Training

INDISTINCT = 0.6
DISAGREEMENT = 2.0


class Doubts(NamedTuple):
    """By material: `errors` are the mean absolute errors to expect, and `confusion` (a matrix) is
    the share of two's cover that is exchanged. `rivals[j, k]` says that the endmembers of j do not
    set its area apart from that of k.
    """

    errors: np.ndarray
    confusion: np.ndarray
    rivals: np.ndarray

    def in_order(self, materials: np.ndarray) -> Doubts:
        pairs = np.ix_(materials, materials)
        return Doubts(self.errors[materials], self.confusion[pairs], self.rivals[pairs])


def disagreement(linear: np.ndarray, regressed: np.ndarray, blend: float) -> np.ndarray:
    """The error to expect because two estimates of the scene differ, and neither is preferred."""
    return DISAGREEMENT * min(blend, 1 - blend) * np.abs(linear - regressed).mean(axis=0)


def confusion(training: Training, misses: np.ndarray) -> np.ndarray:
    over, under = np.maximum(misses, 0), np.maximum(-misses, 0)
    moved = (under.T * training.weights / (over.sum(axis=1) + 1e-9)) @ over
    cover = training.weights @ training.cover
    return (moved + moved.T) / (cover[:, None] + cover)


def rivals(examples: Sequence[Reviewed]) -> np.ndarray:
    """The area in which the fit finds more of a material than in its own, or else the one in which
    pixels like its picks are common, while other pixels of its own area are not.
    """
    found = np.zeros((len(examples), len(examples)), bool)
    shares = np.array([each.signal.mean(axis=0) * ~each.pure.any() for each in examples])
    for own, (_, pure, signal, chances) in enumerate(examples):
        if pure.any():
            continue
        purest = np.argsort(-signal[:, own], kind="stable")[: max(len(signal) // 10, 2)]
        theirs = chances[purest].mean(axis=0)
        if shares[:, own].argmax() != own:
            found[own, shares[:, own].argmax()] = True
        elif theirs[own] < INDISTINCT * np.sort(chances[:, own])[-len(purest) :].mean():
            theirs[own] = -1
            found[own, theirs.argmax()] = True
    return found
