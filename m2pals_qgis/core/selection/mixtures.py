"""Keeps an area that gives several endmembers from giving a mixture of the other materials.

A mixed pixel fits the mixed pixels around it better than pure ones do, so a spare endmember drifts
there, and the map then files other materials under its name.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..progress import Progress
from .candidates import is_feasible
from .objective import unmix
from .problem import Problem
from .thorough import search_thoroughly

NOVEL = 9.0  # times the median squared residual


def penalise_mixtures(problem: Problem, total: int, progress: Progress) -> Problem:
    """Fit one endmember a material, and penalise the pixels that it explains as something else."""
    singles = tuple(each.between(1, 1) for each in problem.free)
    several = [each.most > 1 and bool(each.in_image.any()) for each in problem.free]
    applies = problem.variability and any(several) and 1 < len(singles) < total
    if not applies or not is_feasible(singles, len(singles)):
        return problem
    fit = search_thoroughly(replace(problem, free=singles), len(singles), (), progress)
    spectra = problem.spectra(sorted(fit.choices))
    usual = np.median(fit.errors[problem.weights > 0]) + problem.noise
    penalties = list(problem.penalties)
    for index in np.flatnonzero(several):
        each = problem.free[index]
        abundances, errors = unmix(problem.atoms[index], spectra)
        signal = abundances * problem.lengths(spectra)
        foreign = 1 - signal[:, index] / (signal.sum(axis=1) + 1e-12)
        explained = 1 / (1 + (errors / (NOVEL * usual)) ** 2)
        count, terms = each.dictionary.count, problem.terms
        weight = terms.mixture_of_stated if count.least == count.most else terms.mixture_of_open
        penalties[index] = penalties[index] + weight * foreign * explained * each.in_image
    return replace(problem, penalties=tuple(penalties))
