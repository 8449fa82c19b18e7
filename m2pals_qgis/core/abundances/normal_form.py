"""The constrained problem in the form that every method here takes.

Inside this package a pixel is a column, because numpy is quick along long rows and slow along
short ones. `targets` is c, as (endmembers, pixels). A pixel's support is the endmembers it uses.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

EPSILON = float(np.finfo(float).eps)
# A gradient below this share of a pixel's size is rounding.
TOLERANCE = 32 * EPSILON


class NormalForm(NamedTuple):
    """Minimise x'Gx / 2 - c'x over x >= 0, and with `weights` also under weights'x = 1.

    `gram` has a unit diagonal, so that tolerances do not depend on the data's scale. x holds the
    abundances of the endmembers `kept`, each times its length, and c is their correlations plus
    `lift`, over their lengths. Where `factor` is known, G is `factor @ factor.T`.
    """

    gram: np.ndarray
    weights: np.ndarray | None
    kept: np.ndarray
    lengths: np.ndarray
    lift: float
    factor: np.ndarray | None = None


def form_of_gram(gram: np.ndarray, sum_to_one: bool) -> NormalForm:
    kept, lengths, lift = _scaling(gram.diagonal(), sum_to_one)
    cosines = (gram[kept][:, kept] + lift) / (lengths * lengths[:, None])
    first = _first_of_equals(cosines)
    if not first.all():
        kept, lengths, cosines = kept[first], lengths[first], cosines[first][:, first]
    return NormalForm(cosines, 1 / lengths if sum_to_one else None, kept, lengths, lift)


def form_of_spectra(spectra: np.ndarray, sum_to_one: bool) -> NormalForm:
    """The same with its factor. Only one Gram matrix exists at a time, as a library's is large."""
    kept, lengths, lift = _scaling(np.einsum("ib,ib->i", spectra, spectra), sum_to_one)
    lifted = np.column_stack([spectra[kept], np.full((len(kept), int(sum_to_one)), lift**0.5)])
    factor = lifted / lengths[:, None]
    cosines = factor @ factor.T
    first = _first_of_equals(cosines)
    if not first.all():
        del cosines
        kept, lengths, factor = kept[first], lengths[first], factor[first]
        cosines = factor @ factor.T
    return NormalForm(cosines, 1 / lengths if sum_to_one else None, kept, lengths, lift, factor)


def _scaling(squares: np.ndarray, sum_to_one: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """The endmembers that can lower a residual, their lengths, and the lift."""
    # On the simplex a constant added to all products changes nothing. It makes the matrix
    # definite for every affinely independent set, such as one with a shade of zeros.
    lift = _typical(squares) if sum_to_one else 0.0
    kept = np.flatnonzero(squares + lift > 0)
    return kept, np.sqrt(squares[kept] + lift), lift


def _first_of_equals(cosines: np.ndarray) -> np.ndarray:
    """Rounding would share an abundance between equals; the first of them gets it all."""
    later, earlier = np.nonzero(cosines > 1 - 8 * EPSILON)
    first = np.ones(len(cosines), bool)
    first[later[later > earlier]] = False
    return first


def _typical(squares: np.ndarray) -> float:
    positive = np.sort(squares[squares > 0])
    return float(positive[len(positive) // 2]) if len(positive) else 1.0
