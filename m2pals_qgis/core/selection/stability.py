"""How sure the thorough search is of each pick."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..dictionary import Pick
from ..progress import Progress, part_of
from .distances import angles
from .objective import Fit, cost_of, evaluate
from .problem import Problem
from .swaps import Vacancy
from .thorough import MANY, VERY_MANY, descend

RUNNERS_UP = 3
RESAMPLES = 8
NEAR_EQUAL = 3.0  # degrees


def described_picks(problem: Problem, fit: Fit, seed: int, progress: Progress) -> list[Pick]:
    """The fit's picks, with their runners-up and their stability."""
    total = len(fit.choices)
    problems = list(_resampled(problem, seed, RESAMPLES if total <= MANY else RESAMPLES // 2))
    stabilities = _stability(problems, fit, progress) if total <= VERY_MANY else None
    picks = []
    for slot, (index, atom) in enumerate(fit.choices):
        rivals = Vacancy(problem, fit, slot).best_fits(RUNNERS_UP, [index])
        runners_up = [rival.choices[slot][1] for rival in rivals]
        if stabilities is None:
            progress(slot / total)
            stability = _stability_among(problems, [fit, *rivals], slot)
        else:
            stability = float(stabilities[slot])
        picks.append(problem.free[index].pick(atom, runners_up, stability))
    return picks


def _resampled(problem: Problem, seed: int, count: int) -> Iterator[Problem]:
    """With its pixels reweighed at random: the Bayesian bootstrap."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        factors = rng.exponential(size=len(problem.pixels))
        weights, areas = problem.weights * factors, problem.areas * factors[:, None]
        yield replace(problem, weights=weights / weights.sum(), areas=areas / areas.sum(axis=0))


def _stability(problems: Sequence[Problem], fit: Fit, progress: Progress) -> np.ndarray:
    """In each resample, each endmember may move once."""
    total = len(fit.choices)
    owners, spectra = np.array(fit.choices)[:, 0], problems[0].spectra(fit.choices)[:total]
    repeats = np.zeros(total)
    for number, other in enumerate(problems):
        step = part_of(progress, number / len(problems), (number + 1) / len(problems))
        start = evaluate(other, fit.choices, fit.abundances)
        moved = descend(other, start, step, sweeps=1, verified=1).choices
        near = angles(spectra, other.spectra(moved)[:total]) <= NEAR_EQUAL
        repeats += (near & (owners[:, None] == np.array(moved)[:, 0])).any(axis=1)
    return repeats / len(problems)


def _stability_among(problems: Sequence[Problem], fits: Sequence[Fit], slot: int) -> float:
    """The first fit's endmember may move only to a runner-up. That needs no further fit."""
    atoms = np.array([problems[0].spectra(each.choices)[slot] for each in fits])
    near = angles(atoms[:1], atoms)[0] <= NEAR_EQUAL
    if near.all():
        return 1.0
    winners = [
        np.argmin([cost_of(other, each.choices, each.abundances, each.errors) for each in fits])
        for other in problems
    ]
    return float(near[winners].mean())
