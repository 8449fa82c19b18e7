"""What a search is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .counts import Count


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The candidate spectra of one material.

    `atoms` is (atoms, bands), finite, on the pixels' bands and scale. `positions` is (atoms, 2):
    the row and column of atoms that are pixels of the image, and -1 for library spectra. Without
    positions, nothing is known about where the atoms come from.
    """

    name: str
    atoms: np.ndarray
    count: Count = Count()
    positions: np.ndarray | None = None


@dataclass(frozen=True)
class Pick:
    """One endmember: its `spectrum`, its dictionary's index, and its index among the atoms there.

    `runners_up` are the next best atoms of the same dictionary, best first. `stability` is the
    share of resamples of the pixels that pick this atom or a near-equal one.
    """

    dictionary: int
    atom: int
    spectrum: np.ndarray = field(compare=False, repr=False)
    runners_up: tuple[int, ...] = ()
    stability: float | None = None


@dataclass(frozen=True)
class Advice:
    """Something that the analyst can act on. `kind` is a fixed key and `message` a sentence.

    `place` is the row and column of the image to look at, if there is one.
    """

    kind: str
    materials: tuple[str, ...]
    message: str
    place: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class Selection:
    """The picks, in the order of their dictionaries.

    `relative_error` is measured on the pixels that the search saw.
    """

    picks: tuple[Pick, ...]
    relative_error: float
    advice: tuple[Advice, ...] = ()

    @property
    def endmembers(self) -> np.ndarray:
        """(endmembers, bands)."""
        return np.array([pick.spectrum for pick in self.picks], np.float64)
