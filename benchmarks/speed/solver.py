"""Abundances of real pixels in memory, beside SPAMS, on one thread."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from typing import Any, Callable

import numpy as np
from scipy.optimize import nnls

from m2pals_qgis.core.abundances import solve_abundances

from ..tables import print_table
from . import berlin
from .bench import Bench
from .scenes import real_spectra

COUNTS = (4, 5, 6, 8, 10, 12, 14, 16, 20)
_REPEATED = 10
_TRIALS = 5
Method = Callable[[np.ndarray], Any]


def solver(bench: Bench) -> None:
    """Abundances of Berlin's pixels from r of its library's spectra, beside SPAMS."""
    from threadpoolctl import threadpool_limits

    header = ["r", "SPAMS, \u00b5s a pixel", "Times as fast, 4,800 pixels a call", "48,000 a call"]
    header += ["Sum-to-one, 4,800 a call", "Largest difference from scipy"]
    with threadpool_limits(1):
        print_table(header, _rows())


def _rows() -> Iterator[list[object]]:
    pixels = berlin.pixels()
    many, few = np.tile(pixels, (_REPEATED, 1)), pixels[::16]
    for count in COUNTS:
        endmembers = real_spectra(count, pixels.shape[1])
        ours = partial(solve_abundances, endmembers=endmembers)
        trials = [
            (lasso(endmembers), pixels),
            (ours, pixels),
            (ours, many),
            (_simplex(endmembers), pixels),
            (partial(ours, constraint="sum-to-one"), pixels),
        ]
        # The machine's pace drifts, so each trial gives its own ratios.
        times = np.array([[seconds_a_pixel(*each) for each in trials] for _ in range(_TRIALS)])
        ratios = np.median(times[:, [0, 0, 3]] / times[:, [1, 2, 4]], axis=0)
        exact = [nnls(endmembers.T, pixel, maxiter=50 * count)[0] for pixel in few]
        difference = np.abs(ours(pixels)[::16] - exact).max()
        cells = (f"{each:.1f}" for each in (np.median(times[:, 0]) * 1e6, *ratios))
        yield [count, *cells, f"{difference:.0e}"]


def seconds_a_pixel(method: Method, pixels: np.ndarray) -> float:
    started = time.thread_time()
    method(pixels)
    return (time.thread_time() - started) / len(pixels)


def lasso(endmembers: np.ndarray) -> Method:
    import spams

    atoms = np.asfortranarray(endmembers.T)
    return lambda pixels: spams.lasso(pixels.T, D=atoms, lambda1=0, pos=True, numThreads=1)


def _simplex(endmembers: np.ndarray) -> Method:
    """With the Gram matrix, which is SPAMS's fastest setting."""
    import spams

    atoms = np.asfortranarray(endmembers.T)
    return lambda pixels: spams.decompSimplex(pixels.T, atoms, computeXtX=True, numThreads=1)
