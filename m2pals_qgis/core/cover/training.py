"""Made-up pixels of known cover, weighed so that together they look like the scene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..regression.features import Features
from .examples import LinearFit

MIXTURES = 3000
PARTS = 3  # the most members in a mixture
LIGHT = 0.2  # the spread of log brightness
SCENE_PIXELS = 500
ROUNDS = 30
OFFERED = 8  # recipes for each mixture that is made
EVEN = 0.5  # so rare kinds get enough mixtures to be learnt, at less weight each
LEAST_WEIGHT = 0.02  # what the sample does not show may still be somewhere
LEAST_WITH_RARE = 0.2  # or the rim of a small target would be learnt as nothing
USUAL = 0.95  # the pixels that fit worst may hold a rare material


class Training(NamedTuple):
    """A row for each mixture. `weights` add up to one."""

    spectra: np.ndarray
    cover: np.ndarray
    weights: np.ndarray


class _Draws(NamedTuple):
    """The `materials` and `shares` (mixtures, PARTS) of mixtures that are yet to be made."""

    materials: np.ndarray
    shares: np.ndarray

    def at(self, rows: np.ndarray | slice) -> _Draws:
        return _Draws(self.materials[rows], self.shares[rows])

    def mixed(self, values: np.ndarray, indices: np.ndarray) -> np.ndarray:
        return np.einsum("mp,mpv->mv", self.shares, values[indices])


def mix_members(
    members: Sequence[np.ndarray],
    pixels: np.ndarray,
    linear: LinearFit,
    features: Features,
    rare: np.ndarray,
) -> Training:
    """`pixels` are a sample of the scene in random order."""
    rng, size = np.random.default_rng(0), max(MIXTURES, 400 * len(members))
    pixels = pixels[:SCENE_PIXELS]
    draws = _draw(len(members), OFFERED * size, rng)
    recipes = draws.mixed(np.eye(len(members), dtype=np.float32), draws.materials)
    kinds = _kinds(recipes)
    trial = _make(draws.at(slice(size)), members, rng)
    prevalence = np.zeros(kinds.max() + 1)
    tried, among_tried = np.unique(kinds[:size], return_inverse=True)
    scene, made = features(pixels.T), features(trial.T)
    prevalence[tried] = _prevalence(scene, made, among_tried)
    least = np.where(recipes[:, rare].any(axis=1), LEAST_WITH_RARE, LEAST_WEIGHT)
    weights = prevalence[kinds] + least
    chances = weights + EVEN
    rows = rng.choice(len(kinds), size, p=chances / chances.sum())
    spectra = _make(draws.at(rows), members, rng)
    # The scene's residuals stand for variation that no member shows.
    misfits = linear.without(rare).misfits(pixels)
    if rare.any():
        misfits = misfits[_lengths(misfits) <= np.quantile(_lengths(misfits), USUAL)]
    common = recipes[rows][:, ~rare].sum(axis=1)
    factors = rng.choice([-1, 1], size) * common * _lengths(spectra)
    spectra += factors[:, None] * misfits[rng.integers(len(misfits), size=size)]
    weights = (weights / chances)[rows]
    return Training(spectra, recipes[rows], weights / weights.sum())


def is_pure(recipe: np.ndarray) -> np.ndarray:
    return recipe.max(axis=1) > 0.999


def _draw(materials: int, size: int, rng: np.random.Generator) -> _Draws:
    shares = rng.exponential(size=(size, PARTS))
    shares *= np.arange(PARTS) <= rng.integers(PARTS, size=(size, 1))
    shares /= shares.sum(axis=1, keepdims=True)
    return _Draws(rng.integers(materials, size=(size, PARTS)), shares.astype(np.float32))


def _make(draws: _Draws, members: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Spectra from random members in random light."""
    sizes = np.array([len(each) for each in members])
    rows = (np.cumsum(sizes) - sizes)[draws.materials] + rng.integers(sizes[draws.materials])
    spectra = draws.mixed(np.vstack(members), rows)
    return spectra * np.exp(LIGHT * rng.normal(size=(len(rows), 1)))


def _kinds(recipe: np.ndarray) -> np.ndarray:
    """Mixtures of a kind share their two main materials, and roughly the share of the first."""
    first, second = np.argsort(-recipe, axis=1)[:, :2].T
    pairs = first * recipe.shape[1] + np.where(is_pure(recipe), first, second)
    return 2 * pairs + (recipe.max(axis=1) > 0.75)


def _prevalence(scene: np.ndarray, mixtures: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """How much commoner each kind is in the scene than in the mixtures.

    This is expectation-maximisation. A kind's likelihood is a kernel density, wider for pixels
    that lie far from all mixtures.
    """
    counts = np.bincount(kinds)
    mixtures = mixtures[:, np.argsort(kinds, kind="stable")]
    squares = (scene**2).sum(axis=0)[:, None] + (mixtures**2).sum(axis=0) - 2 * scene.T @ mixtures
    nearest = squares.min(axis=1, keepdims=True)
    widths = np.maximum(nearest + np.median(nearest), 1e-5) / 2
    densities = np.exp(np.maximum((nearest - squares) / widths, -40))
    likelihoods = np.add.reduceat(densities, np.cumsum(counts) - counts, axis=1) / counts
    prior = usual = counts / counts.sum()
    for _ in range(ROUNDS):
        prior = prior * (likelihoods.T @ (1 / (likelihoods @ prior))) / len(likelihoods)
    return prior / usual


def _lengths(spectra: np.ndarray) -> np.ndarray:
    return np.linalg.norm(spectra, axis=1)
