"""Each pixel's own atoms, within the counts: MESMA's job without trying every combination.

A beam search proposes a small set for each pixel. Atoms are then added and exchanged for as
long as that lowers the residual. Moves are ranked in closed form and judged by an exact fit.
Sets are arrays (slots, pixels) of atom indices, with -1 for an empty slot.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..abundances.stacked import solve_stacked
from ..errors import SettingError
from ..progress import Progress, no_progress
from .beam import propose_sets

MOST_SLOTS = 12
_CHUNK_VALUES = 2**17
_LEAST_GAIN = 1e-3  # of the squared residual


class PerPixelSolver:
    """Unmixes each pixel with at most `limits[m]` atoms of material m, and `total` in all.

    `atoms` is (atoms, bands), and `owners` gives each atom's material as an index into `limits`.
    An atom of zeros is shade: it takes no slot, and under sum-to-one every pixel may use it.
    """

    def __init__(
        self,
        atoms: np.ndarray,
        owners: Sequence[int] | np.ndarray,
        limits: Sequence[int],
        *,
        total: int | None = None,
        constraint: str = "nonnegative",
    ) -> None:
        if constraint == "none":
            raise SettingError(
                "Endmembers cannot be chosen pixel by pixel without a constraint: near-equal "
                "spectra would cancel each other to fit the noise. Set the constraint "
                "to nonnegative or sum-to-one.",
                settings=["constraint"],
            )
        self.atoms = np.asarray(atoms, dtype=float)
        self.owners = np.asarray(owners, dtype=np.intp)
        lit = self.atoms.any(axis=1)
        self.limits = np.minimum(limits, np.bincount(self.owners[lit], minlength=len(limits)))
        self.slots = min(int(self.limits.sum()), total or MOST_SLOTS, self.atoms.shape[1])
        self.constraint = constraint
        self._shade = np.flatnonzero(~lit)[:1]
        self._gram = self.atoms @ self.atoms.T
        # For ranking only, an extra band that is alike in all spectra stands in for sum-to-one.
        lifted = constraint == "sum-to-one" and lit.all()
        self._lift = self._gram.diagonal().mean() if lifted else 0.0
        self._lengths = np.sqrt(np.maximum(self._gram.diagonal() + self._lift, 1e-300))
        self._cosines = (self._gram + self._lift) / self._lengths / self._lengths[:, None]
        self._members = self.owners == np.arange(len(limits))[:, None]

    def on_bands(self, bands: np.ndarray) -> PerPixelSolver:
        atoms, limits = self.atoms[:, bands], self.limits.tolist()
        return PerPixelSolver(
            atoms, self.owners, limits, total=self.slots, constraint=self.constraint
        )

    def solve(self, pixels: np.ndarray, progress: Progress = no_progress) -> np.ndarray:
        """(pixels, bands) to (pixels, atoms), zero for the atoms that a pixel does not use."""
        abundances = np.zeros((len(pixels), len(self.atoms) + 1))
        step = max(_CHUNK_VALUES // (len(self.atoms) * self.slots), 16)
        for first in range(0, len(pixels), step):
            progress(first / len(pixels))
            chunk = np.asarray(pixels[first : first + step], dtype=float)
            sets, values = self._search(chunk @ self.atoms.T, np.einsum("pb,pb->p", chunk, chunk))
            abundances[np.arange(first, first + len(chunk)), sets] = values
        if self.constraint == "sum-to-one":
            abundances[:, self._shade] = np.maximum(1 - abundances.sum(axis=1, keepdims=True), 0)
        return abundances[:, :-1]

    def _search(self, products: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best set of each pixel and its abundances."""
        targets = (products + self._lift) / self._lengths
        starts = propose_sets(self._cosines, targets, self.owners, self.limits, self.slots)
        todo = np.arange(len(products))
        sets, values, errors = self._fit(starts, todo, products, squares)
        while len(todo):
            moves = self._best_moves(sets[:, todo], targets[todo])
            tried = self._fit(moves, np.tile(todo, self.slots), products, squares)
            best = tried[2].reshape(self.slots, -1).argmin(axis=0) * len(todo)
            best += np.arange(len(todo))
            floor = _LEAST_GAIN * np.abs(errors[todo]) + 1e-13 * squares[todo]
            better = tried[2][best] < errors[todo] - floor
            todo, best = todo[better], best[better]
            sets[:, todo], values[:, todo], errors[todo] = (part[..., best] for part in tried)
        return sets, values

    def _fit(
        self, sets: np.ndarray, pixel: np.ndarray, products: np.ndarray, squares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sets without their unused atoms, the abundances and the squared residuals."""
        held = np.vstack([sets, np.repeat(self._shade[:, None], len(pixel), axis=1)])
        grams, correlations = self._gram[held[:, None], held], products[pixel, held]
        values = solve_stacked(grams, correlations, self.constraint, held >= 0)
        slope = np.einsum("ijp,jp->ip", grams, values) - 2 * correlations
        errors, values = squares[pixel] + (slope * values).sum(axis=0), values[: self.slots]
        return np.where(values > 0, sets, -1), values, errors

    def _best_moves(self, sets: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """(slots, slots x pixels): each set with one slot's atom replaced by the best other."""
        gains = _exchange_gains(self._cosines, sets.T, targets)
        held = self._members.T[sets.T] & (sets.T >= 0)[:, :, None]
        room = held.sum(axis=1, keepdims=True) - held < self.limits
        gains *= room.take(self.owners, axis=2)
        pixel, slot = np.nonzero(sets.T >= 0)
        gains[pixel, :, sets[slot, pixel]] = 0
        entering = gains.argmax(axis=2)
        useful = np.take_along_axis(gains, entering[:, :, None], axis=2)[:, :, 0] > 0
        moves = np.repeat(sets[:, None], self.slots, axis=1)
        moves[np.diag_indices(self.slots)] = np.where(useful.T, entering.T, sets)
        return moves.reshape(self.slots, -1)


def _exchange_gains(cosines: np.ndarray, sets: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(pixels, slots, atoms): what each atom explains of the residual without that slot's atom."""
    filled = sets >= 0
    rows = cosines[sets]
    rows[~filled] = 0
    gram = cosines[sets[:, :, None], sets[:, None]] * (filled[:, :, None] & filled[:, None])
    inverse = np.linalg.inv(gram + np.eye(sets.shape[1]) * np.where(filled, 1e-12, 1)[:, None])
    spread = np.sqrt(np.abs(np.einsum("pii->pi", inverse)))[:, :, None]
    regression = inverse @ rows
    unexplained = 1 - np.einsum("psk,psk->pk", regression, rows)[:, None]
    values = np.einsum("pij,pj->pi", inverse, np.take_along_axis(targets, sets, axis=1) * filled)
    correlation = targets[:, None] - values[:, None] @ rows
    regression /= spread
    gains = np.maximum(correlation + regression * (values[:, :, None] / spread), 0)
    gains *= gains
    regression *= regression
    regression += np.maximum(unexplained, 1e-10)
    gains /= regression
    return gains
