"""The thorough search: swaps and renaming, from several starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..progress import Progress, part_of
from .alternating import extreme_spectra
from .assignment import Choice, assign_feasible
from .distances import angles
from .matching import cheapest_matching
from .objective import Fit, area_shares, evaluate
from .problem import Problem
from .subspace import ROUNDING
from .swaps import Vacancy

MAX_SWEEPS = 6
MIN_GAIN = 1e-3
VERIFIED = 3
MANY = 10  # endmembers; beyond, a descent costs so much that only the best starts get one
VERY_MANY = 20  # beyond, a descent is shorter, and fits only the likeliest atom exactly


def search_thoroughly(
    problem: Problem, total: int, starts: Sequence[Sequence[Choice]], progress: Progress
) -> Fit:
    """The best fit of `total` atoms that is reached from `starts` and from the search's own."""
    distinct = dict.fromkeys(tuple(sorted(each)) for each in [*starts, *_starts(problem, total)])
    begins = sorted((evaluate(problem, each) for each in distinct), key=lambda fit: fit.cost)
    begins = begins[: max(1, len(begins) * MANY**2 // total**2)]
    visited: set[frozenset[Choice]] = set()
    fits = []
    effort = (MAX_SWEEPS, VERIFIED) if total <= VERY_MANY else (MAX_SWEEPS // 3, 1)
    for number, begin in enumerate(begins):
        step = part_of(progress, number / len(begins), (number + 1) / len(begins))
        fits.append(descend(problem, begin, part_of(step, 0.0, 0.7), visited, *effort))
        if renamed := _renamed(problem, fits[-1]):
            fits.append(descend(problem, renamed, part_of(step, 0.7, 1.0), visited, *effort))
    return min(fits, key=lambda fit: fit.cost)


def exact_fit(problem: Problem, total: int, progress: Progress) -> Fit | None:
    """Atoms that leave no residual at all, if there are any."""
    plain = replace(problem, variability=0.0, noise=ROUNDING)
    fit = search_thoroughly(plain, total, (), progress)
    return fit if fit.errors[plain.weights > 0].max() < 100 * ROUNDING else None


def descend(
    problem: Problem,
    fit: Fit,
    progress: Progress,
    visited: set[frozenset[Choice]] | None = None,
    sweeps: int = MAX_SWEEPS,
    verified: int = VERIFIED,
) -> Fit:
    """Swap one endmember at a time until none gains, or the path of an earlier descent is met."""
    total = len(fit.choices)
    visited = set() if visited is None else visited
    settled = 0
    for step in range(sweeps * total):
        progress(step / (sweeps * total))
        trials = Vacancy(problem, fit, step % total).best_fits(verified)
        best = min([fit, *trials], key=lambda trial: trial.cost)
        settled = 1 if best.cost < fit.cost - MIN_GAIN else settled + 1
        known = best is not fit and frozenset(best.choices) in visited
        fit = best
        visited.add(frozenset(fit.choices))
        if known or settled >= total:
            break
    return fit


def nearest_atoms(
    problem: Problem, spectra: np.ndarray, owners: np.ndarray | None = None
) -> list[Choice]:
    """The nearest distinct atoms within the bounds, from `owners` wherever the bounds allow."""
    free = problem.free
    costs = [angles(spectra, atoms) for atoms in problem.atoms]
    if owners is not None:
        costs = [cost + 1000.0 * (owners != index)[:, None] for index, cost in enumerate(costs)]
    return assign_feasible(costs, [each.keys for each in free], [(e.least, e.most) for e in free])


def _starts(problem: Problem, total: int) -> list[list[Choice]]:
    """The scene's extremes; each dictionary's mean; and what sets it apart from the others."""
    blind = nearest_atoms(problem, extreme_spectra(problem.pixels[problem.weights > 0], total))
    owners = np.array([index for index, _ in blind])
    first = np.isin(np.arange(total), np.unique(owners, return_index=True)[1])
    means = problem.areas.T @ problem.pixels
    distinctive = np.array(
        [
            atoms[np.argsort(atoms @ contrast)[int(0.9 * len(atoms))]]
            for atoms, contrast in zip(problem.atoms, np.linalg.pinv(means, 1e-3).T)
        ]
    )
    spectra = problem.spectra(blind)[:total]
    return [blind] + [
        nearest_atoms(problem, np.where(first[:, None], typical[owners], spectra), owners)
        for typical in (distinctive, means)
    ]


def _renamed(problem: Problem, fit: Fit) -> Fit | None:
    """Give each area the endmembers that it holds most of, if they are not its own already."""
    spectra = problem.spectra(fit.choices)
    owners = np.array([index for index, _ in fit.choices])
    lengths = problem.lengths(spectra)[:, None]
    shares = area_shares(problem, fit.abundances.T[:, :, None], lengths)[: len(owners), :, 0]
    matched = owners[cheapest_matching(-shares[:, owners])]
    if np.array_equal(matched, owners):
        return None
    return evaluate(problem, nearest_atoms(problem, spectra[: len(owners)], matched))
