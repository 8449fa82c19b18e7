"""The atoms that stand for each material: its spectra, its points and the purest of its areas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..abundances import solve_abundances
from ..regression.classifier import fit_classifier
from ..regression.features import Features

MOST_ATOMS = 600
KEPT = 0.78  # of the best score in the area
APART = 0.4  # the part of that score for what sets the area apart; the rest is for the fit
FOREIGN = 0.5  # how far other materials are believed to be in a kept pixel


@dataclass(frozen=True, eq=False)
class LinearFit:
    """`membership` is (endmembers, materials)."""

    endmembers: np.ndarray
    membership: np.ndarray
    constraint: str

    def abundances(self, spectra: np.ndarray) -> np.ndarray:
        return solve_abundances(spectra, self.endmembers, self.constraint)

    def fractions(self, abundances: np.ndarray) -> np.ndarray:
        sums = abundances @ self.membership
        return sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-300)

    def signal(self, abundances: np.ndarray) -> np.ndarray:
        """Shares of the light, in which a dark material counts for little."""
        return self.fractions(abundances * np.linalg.norm(self.endmembers, axis=1))


class Examples(NamedTuple):
    """A material's `atoms`. Those that were given one by one, and not as an area, are `pure`."""

    atoms: np.ndarray
    pure: np.ndarray

    def thinned(self) -> Examples:
        """At most `MOST_ATOMS`, whatever order they came in."""
        order = np.argsort(self.atoms.sum(axis=1, dtype=float), kind="stable")
        rows = order[np.unique(np.linspace(0, len(order) - 1, MOST_ATOMS).astype(int))]
        return Examples(np.asarray(self.atoms[rows], float), self.pure[rows])


class Members(NamedTuple):
    """`cover` is (spectra, materials).

    `distinctness` is near 1 if the pixels that the endmembers take for the material are those that
    set its area apart. `rival` is the material in whose dictionary they are commonest otherwise.
    """

    spectra: np.ndarray
    cover: np.ndarray
    distinctness: float
    rival: int


def choose_members(
    examples: Sequence[Examples], linear: LinearFit, features: Features
) -> list[Members]:
    members, classify = [], fit_classifier([each.atoms for each in examples], features)
    for own, each in enumerate(examples):
        abundances, chances = linear.abundances(each.atoms), classify(each.atoms)
        signal, rough, apart = linear.signal(abundances), ~each.pure, chances[:, own]
        score = (1 - APART) * signal[:, own] + APART * apart
        kept = each.pure | (score >= KEPT * score[rough].max(initial=0))
        cover = FOREIGN * rough[:, None] * np.minimum(linear.fractions(abundances), signal)
        cover[:, own] += 1 - cover.sum(axis=1)
        purest = np.argsort(-signal[:, own], kind="stable")[: max(len(apart) // 10, 2)]
        best = np.sort(apart)[-len(purest) :].mean()
        distinctness = apart[purest].mean() / best if rough.all() and best else 1.0
        rival = np.argmax(chances[purest].mean(axis=0) - (np.arange(len(examples)) == own) * 2)
        members.append(Members(each.atoms[kept], cover[kept], float(distinctness), int(rival)))
    return members
