"""Abundances from spectra, or from their inner products."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..choices import CONSTRAINTS, check_choice
from ..errors import BandMismatchError, UnusableDataError
from .gram import GramSolver
from .normal_form import EPSILON, form_of_gram, form_of_spectra
from .products import multiply, slices, staggered

_CHUNK_PIXELS = 2**14
_CHUNK_VALUES = 2**19
_CONVERTED_VALUES = 2**17  # values of pixels made double at once, so that they stay in the cache
# A residual found by difference keeps seven digits while it is above this share of the terms.
_CANCELLATION = 1e-8


class AbundanceSolver:
    """Exact least-squares abundances for fixed endmembers (endmembers, bands).

    "nonnegative" allows no negative abundance, "sum-to-one" also makes each pixel's sum one, and
    "none" gives the shortest of the best fits. Under a constraint, of endmembers that agree to
    seven digits the first gets the abundance. One solver may serve many threads.

    >>> solver = AbundanceSolver([[2, 0, 0], [0, 2, 0]], "sum-to-one")
    >>> solver.solve([[1.5, 0.5, 0], [5, 1, 0]]).round(6).tolist()
    [[0.75, 0.25], [1.0, 0.0]]
    """

    def __init__(self, endmembers: np.ndarray, constraint: str = "nonnegative") -> None:
        check_choice("constraint", constraint, CONSTRAINTS)
        self.endmembers = np.array(endmembers, dtype=float, order="C")
        self.constraint = constraint
        _check_endmembers(self.endmembers)
        # With more endmembers than bands, residuals are quicker from the pixels.
        is_narrow = len(self.endmembers) <= self.endmembers.shape[1]
        self._gram = self.endmembers @ self.endmembers.T if is_narrow else None
        self._constrained: GramSolver | None = None
        if constraint == "none":
            # Normal equations would square the condition number.
            inverse = _pseudo_inverse(self.endmembers)
            self._projection = np.vstack([self.endmembers, inverse])
        else:
            self._projection = self.endmembers
            self._constrained = GramSolver(
                form_of_spectra(self.endmembers, constraint == "sum-to-one")
            )

    def solve(self, pixels: np.ndarray) -> np.ndarray:
        """(pixels, bands) of any real type and order to float64 (pixels, endmembers).

        A pixel with a value that is not finite gets NaN.
        """
        return self._solve(self._as_columns(pixels), None)

    def solve_with_residuals(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The abundances, and each pixel's sum of squared residuals."""
        return self.solve_with_squares(pixels)[:2]

    def solve_with_squares(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same, and each pixel's sum of squared values."""
        columns = self._as_columns(pixels)
        sums = np.empty((2, columns.shape[1]))
        return self._solve(columns, sums), sums[0], sums[1]

    def _as_columns(self, pixels: np.ndarray) -> np.ndarray:
        pixels = np.asarray(pixels)
        bands = self.endmembers.shape[1]
        if pixels.ndim != 2 or pixels.shape[1] != bands:
            raise BandMismatchError(
                f"The endmembers have {bands} bands, but the pixels have the shape "
                f"{pixels.shape}. Give the pixels as (pixels, {bands})."
            )
        return pixels.T

    def _solve(self, columns: np.ndarray, sums: np.ndarray | None) -> np.ndarray:
        count = len(self.endmembers)
        abundances = np.empty((count, columns.shape[1]))
        with np.errstate(invalid="ignore", over="ignore"):
            for part in _chunks(*abundances.shape):
                products = self._project(columns[:, part], None if sums is None else sums[1, part])
                if self._constrained is None:
                    found = _finite_or_nan(products[count:])
                else:
                    found = self._constrained.solve(products)
                abundances[:, part] = found
                if sums is not None:
                    known = sums[1, part], products[:count]
                    sums[0, part] = self._residuals(columns[:, part], found, *known)
        return abundances.T

    def _project(self, columns: np.ndarray, squares: np.ndarray | None) -> np.ndarray:
        """The one pass over the pixels. It also fills `squares` with their squared lengths."""
        products = np.empty((len(self._projection), columns.shape[1]))
        size = columns.shape[1]
        is_one_step = columns.dtype == float and squares is None
        steps = 1 if is_one_step else max(round(columns.size / _CONVERTED_VALUES), 1)
        for part in slices(size, staggered(size // steps)):
            block = columns[:, part].astype(float, copy=False)
            multiply(self._projection, block, out=products[:, part])
            if squares is not None:
                np.einsum("bp,bp->p", block, block, out=squares[part])
        return products

    def _residuals(
        self, columns: np.ndarray, found: np.ndarray, squares: np.ndarray, correlations: np.ndarray
    ) -> np.ndarray:
        """From the inner products. Only a near-perfect fit needs the pixel again."""
        if self._gram is None:
            residuals, close = np.empty(len(squares)), np.arange(len(squares))
        else:
            gradients = multiply(self._gram, found)
            gradients -= correlations
            gradients -= correlations
            residuals = squares + np.einsum("ip,ip->p", found, gradients)
            terms = multiply(self._gram.diagonal()[None], np.square(found, out=gradients))[0]
            close = np.flatnonzero(residuals < _CANCELLATION * (squares + terms))
        for part in slices(len(close), max(_CONVERTED_VALUES // len(columns), 64)):
            some = close[part]
            misfit = multiply(self.endmembers.T, found[:, some]) - columns[:, some]
            residuals[some] = np.einsum("bp,bp->p", misfit, misfit)
        return residuals


def solve_abundances(
    pixels: np.ndarray, endmembers: np.ndarray, constraint: str = "nonnegative"
) -> np.ndarray:
    """The abundances (pixels, endmembers), in one call. See `AbundanceSolver`."""
    return AbundanceSolver(endmembers, constraint).solve(pixels)


def solve_gram(
    gram: np.ndarray,
    correlations: np.ndarray,
    constraint: str = "nonnegative",
    start: np.ndarray | None = None,
) -> np.ndarray:
    """The same from `endmembers @ endmembers.T` and `pixels @ endmembers.T`.

    `start` is the abundances of a similar problem. It can save time, and never changes the result.
    """
    check_choice("constraint", constraint, CONSTRAINTS)
    gram, columns = np.asarray(gram, dtype=float), np.asarray(correlations, dtype=float).T
    _check_endmembers(gram)
    with np.errstate(invalid="ignore", over="ignore"):
        if constraint == "none":
            return _finite_or_nan(multiply(_pseudo_inverse(gram), columns)).T
        solver = GramSolver(form_of_gram(gram, constraint == "sum-to-one"))
        abundances = np.empty(columns.shape)
        for part in _chunks(*columns.shape):
            guess = None if start is None else start.T[:, part] > 0
            abundances[:, part] = solver.solve(columns[:, part], guess)
    return abundances.T


def _check_endmembers(endmembers: np.ndarray) -> None:
    if endmembers.ndim != 2 or not endmembers.size:
        raise UnusableDataError(
            f"The endmembers have the shape {endmembers.shape}. Give at least one, "
            "as (endmembers, bands)."
        )
    if not np.isfinite(endmembers).all():
        raise UnusableDataError(
            "An endmember has missing or infinite values. Leave out those bands or that endmember."
        )


def _pseudo_inverse(rows: np.ndarray) -> np.ndarray:
    """The map from a column to its shortest least-squares weights. A row of zeros gets none."""
    inverse = np.linalg.pinv(rows.T, 4 * EPSILON * max(rows.shape))
    return np.ascontiguousarray(inverse * np.any(rows, axis=1, keepdims=True))


def _finite_or_nan(abundances: np.ndarray) -> np.ndarray:
    abundances[:, ~np.isfinite(abundances).all(axis=0)] = np.nan
    return abundances


def _chunks(count: int, total: int) -> Iterator[slice]:
    return slices(total, staggered(min(_CHUNK_PIXELS, max(_CHUNK_VALUES // count, 256))))
