"""What a model of cover learns from: each material's atoms, and the endmembers' fit of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..abundances import solve_abundances
from ..regression.classifier import fit_classifier
from ..regression.features import Features

MOST_ATOMS = 600
APART = 0.4  # the part of an atom's score for what sets its area apart; the rest is for the fit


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

    def misfits(self, spectra: np.ndarray) -> np.ndarray:
        """Residuals, as shares of each spectrum's length."""
        lengths = np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
        return (spectra - self.abundances(spectra) @ self.endmembers) / lengths

    def without(self, materials: np.ndarray) -> LinearFit:
        """The materials in this mask keep their columns, but get no share."""
        kept = ~self.membership[:, materials].any(axis=1)
        return replace(self, endmembers=self.endmembers[kept], membership=self.membership[kept])


class Examples(NamedTuple):
    """A material's `atoms`. Those that were given one by one, and not as an area, are `pure`."""

    atoms: np.ndarray
    pure: np.ndarray

    def thinned(self) -> Examples:
        """At most `MOST_ATOMS`, whatever order they came in."""
        order = np.argsort(self.atoms.sum(axis=1, dtype=float), kind="stable")
        rows = order[np.unique(np.linspace(0, len(order) - 1, MOST_ATOMS).astype(int))]
        return Examples(np.asarray(self.atoms[rows], float), self.pure[rows])


class Reviewed(NamedTuple):
    """Examples, with two opinions (atoms, materials) on each atom: its shares of the fit's
    `signal`, and its `chances` of coming from each material's dictionary.
    """

    atoms: np.ndarray
    pure: np.ndarray
    signal: np.ndarray
    chances: np.ndarray


def review(examples: Sequence[Examples], linear: LinearFit, features: Features) -> list[Reviewed]:
    classify = fit_classifier([each.atoms for each in examples], features)
    return [
        Reviewed(*each, linear.signal(linear.abundances(each.atoms)), classify(each.atoms))
        for each in examples
    ]


def purity_score(signal: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return (1 - APART) * signal + APART * chance
