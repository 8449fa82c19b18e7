"""How well the image's own pixels explain it, against the number of endmembers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..counts import Count
from ..dictionary import Dictionary
from ..progress import Progress, no_progress, part_of
from .candidates import prepare
from .counting import choose_counts, grow, split
from .model import Model
from .problem import reduce_problem
from .selecting import sample_of


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """Relative errors for 1, 2... endmembers on held-out pixels.

    `bounds` are those of the best subspaces of as many dimensions, which no endmembers can beat.
    `supported` is the number that the count `auto` takes from the image.
    """

    errors: np.ndarray
    bounds: np.ndarray
    supported: int


def error_curve(
    pixels: np.ndarray, most: int, *, seed: int = 0, progress: Progress = no_progress
) -> ErrorCurve:
    """With nonnegative abundances. It ends early when the bands or the distinct pixels run out."""
    pixels = sample_of(pixels, seed)
    seen, held_out = split(pixels, seed)
    free = prepare([Dictionary("image", seen, Count(1, most))], seen)[1]
    most = min(free[0].most, pixels.shape[1])
    model = Model("nonnegative", pixels[:0])
    problem = reduce_problem(seen, free, model, most, seed)
    errors = [
        model.relative_error(held_out, problem.free[0].spectra([atom for _, atom in fit.choices]))
        for fit in grow(problem, 1, most, part_of(progress, 0, 0.7))
    ]
    powers = np.maximum(np.linalg.eigvalsh(held_out.T @ held_out), 0.0)
    left = np.append(np.cumsum(powers)[::-1][1:], 0.0) / (powers.sum() or 1.0)
    supported = choose_counts(pixels, free, model, most, seed, part_of(progress, 0.7, 1))[0]
    return ErrorCurve(np.array(errors), np.sqrt(left[: len(errors)]), supported[0].most)
