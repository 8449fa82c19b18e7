"""Finding the best atom to put beside some endmembers, without a full fit for every atom."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geometry import unit
from .assignment import Choice
from .objective import Fit, costs, evaluate, unmix
from .problem import Problem

SHORTLIST = 24  # atoms from each of four rankings


class Vacancy:
    """A fit with the endmember in `slot` taken out. A slot past the last one adds an endmember."""

    def __init__(self, problem: Problem, fit: Fit, slot: int) -> None:
        self.problem, self.fit, self.slot = problem, fit, slot
        self.staying = [*fit.choices[:slot], *fit.choices[slot + 1 :]]
        self.others = problem.spectra(self.staying)
        self.is_new = slot == len(fit.choices)
        before = fit.abundances if self.is_new else np.delete(fit.abundances, slot, axis=1)
        self.abundances, self.errors = unmix(problem.pixels, self.others, before)
        self.residuals = problem.pixels - self.abundances @ self.others
        used = (before > 0) | (self.abundances > 0)
        self.inverses, self.members, self.patterns = _inverses(self.others, used)

    def best_fits(self, count: int, dictionaries: Sequence[int] = ()) -> list[Fit]:
        """Exact fits for the atoms with the lowest estimated costs, best first."""
        start = self.fit.abundances
        if self.is_new:
            start = np.insert(start, self.slot, 0.0, axis=1)
        fits = [
            evaluate(self.problem, self.filled_with(choice), start)
            for choice in self.ranking(dictionaries or self.open_dictionaries())[:count]
        ]
        return sorted(fits, key=lambda fit: fit.cost)

    def filled_with(self, choice: Choice) -> list[Choice]:
        return [*self.staying[: self.slot], choice, *self.staying[self.slot :]]

    def open_dictionaries(self) -> list[int]:
        """Those that the bounds allow here. One that is short of its least comes before all."""
        free = self.problem.free
        taken = np.bincount([index for index, _ in self.staying], minlength=len(free))
        short = [index for index, each in enumerate(free) if taken[index] < each.least]
        return short or [index for index, each in enumerate(free) if taken[index] < each.most]

    def ranking(self, dictionaries: Sequence[int]) -> list[Choice]:
        """Atoms that are not in the fit, by estimated cost."""
        ranked: list[tuple[float, int, int]] = []
        for index in dictionaries:
            atoms = self.shortlist(index, max(SHORTLIST // len(dictionaries), 6))
            if len(atoms):
                ranked += [
                    (cost, index, int(a)) for cost, a in zip(self.costs(index, atoms), atoms)
                ]
        return [(index, atom) for _, index, atom in sorted(ranked)]

    def shortlist(self, index: int, size: int) -> np.ndarray:
        """Atoms that explain most of the residual, lie near the free least-squares endmember, lie
        farthest out on its side, or are spread through the dictionary.
        """
        problem = self.problem
        taken = [problem.free[owner].keys[atom] for owner, atom in self.fit.choices]
        rows = np.flatnonzero((problem.free[index].keys[:, None] != taken).all(axis=1))
        if len(rows) <= 4 * size:
            return rows
        atoms = unit(problem.atoms[index][rows])
        outside = atoms - (atoms @ np.linalg.pinv(self.others)) @ self.others
        distance = np.einsum("ad,ad->a", outside, outside) + 1e-12
        weighted = self.residuals * problem.weights[:, None]
        explained = np.einsum("ad,ad->a", atoms @ (weighted.T @ self.residuals), atoms)
        scores = [explained / (distance + 0.1 * np.median(distance)), distance]
        if not self.is_new:
            spectra = problem.spectra(self.fit.choices)
            own = self.fit.abundances[:, self.slot]
            pull = (own * problem.weights) @ (problem.pixels - self.fit.abundances @ spectra)
            target = spectra[self.slot] + pull / (problem.weights @ own**2 + 1e-12)
            scores = [scores[0], atoms @ target, atoms @ np.linalg.pinv(spectra)[:, self.slot]]
        best = [np.argpartition(-score, size)[:size] for score in scores]
        spread = np.linspace(0, len(rows) - 1, size).astype(int)
        return rows[np.unique(np.concatenate([*best, spread]))]

    def costs(self, index: int, atoms: np.ndarray) -> np.ndarray:
        """The estimated cost with each of these atoms of one dictionary in the slot."""
        problem, spectra = self.problem, self.problem.atoms[index][atoms]
        errors, abundances = self._estimate(spectra)
        lengths = np.repeat(problem.lengths(self.others)[:, None], len(atoms), axis=1)
        lengths = np.vstack([problem.lengths(spectra), lengths]).astype(np.float32)
        # Clipping negative abundances has added signal, which a true fit would not.
        signal = self.fit.abundances @ problem.lengths(problem.spectra(self.fit.choices))
        estimated = np.einsum("ept,et->pt", abundances, lengths)
        abundances *= signal.astype(np.float32)[:, None] / (estimated + 1e-12)
        penalty = sum(problem.penalties[owner][atom] for owner, atom in self.staying)
        owners = [index, *(owner for owner, _ in self.staying)]
        penalties = problem.penalties[index][atoms] + penalty
        return costs(problem, owners, errors, abundances, lengths, penalties)

    def _estimate(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Squared residuals (pixels, trials) and abundances (endmembers, pixels, trials).

        Each pixel is fitted freely by the new atom and the endmembers that it uses with or without
        the old one: a rank-one update. The cost of setting its most negative abundance to zero is
        added, which is exact unless two go negative.
        """
        pixels, single, count = self.problem.pixels, np.float32, len(self.others)
        inverses, members = self.inverses[self.patterns], self.members[self.patterns]
        everyone = np.arange(len(pixels))
        correlations = (pixels @ self.others.T)[everyone[:, None], members]
        base = np.einsum("pij,pj->pi", inverses, correlations)
        dense = np.zeros((len(pixels), count))
        dense[everyone[:, None], members] = base
        residuals = pixels - dense @ self.others
        overlaps = (self.others @ spectra.T)[self.members]
        shifts = self.inverses @ overlaps
        squares = (spectra**2).sum(axis=1)
        apart = squares - np.einsum("uet,uet->ut", shifts, overlaps)
        reach = (1 / np.maximum(apart, 1e-10 * squares + 1e-20)).astype(single)[self.patterns]
        pull = (residuals @ spectra.T).astype(single)
        abundances = np.zeros((count + 1, *pull.shape), single)
        abundances[0] = own = np.maximum(pull, 0) * reach
        clipping = np.zeros_like(own)
        for place, others in enumerate(members.T):
            shift = shifts[:, place].astype(single)[self.patterns]
            values = base[:, place, None].astype(single) - own * shift
            slack = shift * shift * reach + (inverses[:, place, place, None] + 1e-20).astype(single)
            np.maximum(clipping, np.minimum(values, 0) ** 2 / slack, out=clipping)
            abundances[others + 1, everyone] = np.maximum(values, 0)
        errors = (residuals**2).sum(axis=1).astype(single)[:, None] - own * pull + clipping
        errors = np.minimum(np.maximum(errors, 0), self.errors.astype(single)[:, None])
        return errors, abundances


def _inverses(spectra: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each set of endmembers in use, its inverse Gram matrix and its members; each pixel's set.

    A pixel uses few of many endmembers. Smaller sets are filled up with others, which get zeros.
    """
    codes = used @ np.random.default_rng(0).integers(0, 2**55, len(spectra))
    _, first, patterns = np.unique(codes, return_index=True, return_inverse=True)
    sizes = used[first].sum(axis=1)
    members = np.argsort(~used[first], axis=1, kind="stable")[:, : sizes.max()]
    gram = spectra @ spectra.T
    gram += np.diag(1e-11 * np.diag(gram) + 1e-20)
    inverses = np.zeros((*members.shape, members.shape[1]))
    for size in np.unique(sizes[sizes > 0]):
        own = members[sizes == size, :size]
        inverses[sizes == size, :size, :size] = np.linalg.inv(gram[own[:, :, None], own[:, None]])
    return inverses, members, patterns
