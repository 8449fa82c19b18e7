"""How sure the thorough search is of each pick."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..dictionary import Pick
from ..progress import Progress, part_of
from .distances import angles
from .objective import Fit, evaluate
from .problem import Problem
from .swaps import Vacancy
from .thorough import MANY, descend

RUNNERS_UP = 3
RESAMPLES = 8
NEAR_EQUAL = 3.0  # degrees


def described_picks(problem: Problem, fit: Fit, seed: int, progress: Progress) -> list[Pick]:
    """The fit's picks, with their runners-up and their stability."""
    picks = []
    for slot, stability in enumerate(_stability(problem, fit, seed, progress)):
        index, atom = fit.choices[slot]
        rivals = Vacancy(problem, fit, slot).best_fits(RUNNERS_UP, [index])
        runners_up = [rival.choices[slot][1] for rival in rivals]
        picks.append(problem.free[index].pick(atom, runners_up, float(stability)))
    return picks


def _stability(problem: Problem, fit: Fit, seed: int, progress: Progress) -> np.ndarray:
    """Reweigh the pixels at random (the Bayesian bootstrap), and let each endmember move once."""
    random = np.random.default_rng(seed)
    total = len(fit.choices)
    owners, spectra = np.array(fit.choices)[:, 0], problem.spectra(fit.choices)[:total]
    resamples = RESAMPLES if total <= MANY else RESAMPLES // 2
    repeats = np.zeros(total)
    for number in range(resamples):
        factors = random.exponential(size=len(problem.pixels))
        weights, areas = problem.weights * factors, problem.areas * factors[:, None]
        other = replace(problem, weights=weights / weights.sum(), areas=areas / areas.sum(axis=0))
        step = part_of(progress, number / resamples, (number + 1) / resamples)
        start = evaluate(other, fit.choices, fit.abundances)
        moved = descend(other, start, step, sweeps=1, verified=1).choices
        near = angles(spectra, problem.spectra(moved)[:total]) <= NEAR_EQUAL
        repeats += (near & (owners[:, None] == np.array(moved)[:, 0])).any(axis=1)
    return repeats / resamples
