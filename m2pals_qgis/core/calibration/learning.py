"""Fits a correction to plots, and finds what it would give at each without that plot's group."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..regression.features import fit_features
from ..regression.kernel import nearest_shares
from .blends import Blends
from .correction import Correction, doubt, kernel
from .process import solve

_MOST_CENTRES = 200
_COVERAGE = 0.9
_PRIOR_PLOTS = 20


class Labelled(NamedTuple):
    """Pixels of plots: `spectra` (bands, pixels), and the map's `fractions` (materials, pixels).

    `means` is the (plots, pixels) matrix that averages them by plot. `shares` is (materials,
    plots), `groups` numbers the plots' clusters, and `weights` is the ground that each stands for.
    """

    spectra: np.ndarray
    fractions: np.ndarray
    means: np.ndarray
    shares: np.ndarray
    groups: np.ndarray
    weights: np.ndarray


class Learnt(NamedTuple):
    """(materials, plots): the corrected map at the plots, and the same without their labels."""

    correction: Correction
    fitted: np.ndarray
    held_out: np.ndarray


class _Estimates(NamedTuple):
    """For each of those in `Blends`: its weights, and its values with and without own labels."""

    radial: np.ndarray
    linear: np.ndarray
    seen: np.ndarray
    unseen: np.ndarray


def learn(plots: Labelled, sample: np.ndarray, uses_map: bool = True) -> Learnt:
    """`sample` is (pixels, bands) of the scene. A map made from these plots must not be used."""
    features = fit_features(sample, plots.spectra.T[:: plots.spectra.shape[1] // _MOST_CENTRES + 1])
    pixels = features(plots.spectra).astype(float)
    centres = plots.means @ pixels.T
    centres = centres[
        np.unique(np.linspace(0, len(centres) - 1, _MOST_CENTRES).round().astype(int))
    ]
    owners = np.asarray(plots.means.argmax(axis=0)).ravel()
    estimates = _estimates(plots, centres, pixels, owners)

    def at_plots(parts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`parts` of the three estimates are (3, 1), or (3, pixels)."""
        return np.asarray(plots.means @ nearest_shares((parts[:, None] * values).sum(axis=0)).T).T

    blends = Blends(plots.shares, uses_map)
    tried = np.array([at_plots(each[:, None], estimates.unseen) for each in blends.choices])
    parts, others = blends.weighed(np.abs(tried - plots.shares).sum(axis=1), plots.groups)
    held_out = at_plots(others[:, owners], estimates.unseen)
    radial, linear = (np.tensordot(parts[:, 0], each, 1) for each in estimates[:2])
    correction = Correction(features, centres, radial, linear, _widths(held_out, plots))
    return Learnt(correction, at_plots(parts, estimates.seen), held_out)


def _estimates(
    plots: Labelled, centres: np.ndarray, pixels: np.ndarray, owners: np.ndarray
) -> _Estimates:
    sizes, axes = np.linalg.eigh(kernel(centres, centres.T))
    whitening = axes[:, sizes > 1e-5] / np.sqrt(sizes[sizes > 1e-5])
    similar, count = kernel(centres, pixels), len(plots.shares)
    terms = plots.means @ similar.T @ whitening
    found = [(np.zeros((count, len(centres))), np.eye(count), plots.fractions, plots.fractions)]
    for prior in (np.eye(count), np.full((count, count), 1 / count)):
        mapped = plots.means @ (prior @ plots.fractions).T
        weights, held_out = solve(terms, mapped, plots.shares.T - mapped, plots.groups)
        radial, linear = (whitening @ weights[:-count]).T, prior + weights[-count:].T @ prior
        seen = radial @ similar + linear @ plots.fractions
        # Without its label, all pixels of a plot are taken to move alike.
        moves = mapped + held_out - plots.means @ seen.T
        found.append((radial, linear, seen, seen + moves[owners].T))
    return _Estimates(*map(np.array, zip(*found)))


def _widths(held_out: np.ndarray, plots: Labelled) -> np.ndarray:
    """Conformal: the factor that holds nine in ten of the held-out errors."""
    scores = np.abs(held_out - plots.shares) / doubt(held_out)
    count, weights = scores.shape[1], plots.weights / plots.weights.sum()
    own = np.sqrt(scores**2 @ weights)
    sizes = (count * own + _PRIOR_PLOTS * own.mean()) / (count + _PRIOR_PLOTS) + 1e-9
    pooled = (scores / sizes[:, None]).ravel()
    order = np.argsort(pooled)
    reached = np.cumsum(np.tile(weights, len(scores))[order]) / len(scores)
    level = _COVERAGE * (1 + 1 / (count * (len(scores) - 1)))
    return sizes * pooled[order[min(np.searchsorted(reached, level), len(order) - 1)]]
