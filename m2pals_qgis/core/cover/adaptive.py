"""Fits the model of cover to a scene. docs/method.md gives the reason for each step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..progress import Progress, no_progress
from ..regression.features import fit_features
from ..regression.kernel import fit_kernel_regression, nearest_shares
from ..selection.subspace import fit_subspace
from .doubts import Doubts, confusion, disagreement, rivals
from .examples import Examples, LinearFit, review
from .members import choose_members
from .predicting import CoverModel
from .presence import ramp
from .rarity import find_rare
from .training import Training, is_pure, mix_members

MOST_MATERIALS = 24
SCENE_PIXELS = 2000
CENTRES = 12  # for each material, and as many for their mixtures
RIDGE = 2e-4
UNFORESEEN = 0.08  # the regression's error on real pixels, beyond that on its mixtures
DARK = (0.5, 0.3)  # a material's brightness over the scene's, from no suspicion to full
PURE = (0.24, 0.42)  # the share of cover that lies in pure pixels, from no sharpening to full
DOUBTFUL = (0.03, 0.09)  # the same for the error on the mixtures
REAL_OVER_MADE_UP = 1.3  # the error against mapped cover, over that on the mixtures
_ROUNDING = 1e-6  # of single precision


class AdaptiveFit(NamedTuple):
    """The `model` is None where the linear fit leaves only noise, and cannot be bettered.

    `rare` marks the materials that it maps only where there is evidence of them.
    """

    model: CoverModel | None
    doubts: Doubts
    rare: np.ndarray


def fit_cover(
    pixels: np.ndarray,
    examples: Sequence[Examples],
    linear: LinearFit,
    progress: Progress = no_progress,
) -> AdaptiveFit:
    """For a sample of the scene, and the `examples` of each of two or more materials."""
    # An order of their own keeps the result from depending on the given one.
    examples = [each.thinned() for each in examples]
    order = np.argsort([each.atoms.mean() for each in examples], kind="stable")
    ordered = replace(linear, membership=linear.membership[:, order])
    lit = np.flatnonzero(pixels.any(axis=1))
    sample = pixels[np.random.default_rng(0).permutation(lit)[:SCENE_PIXELS]]
    fit, back = _fit(sample, [examples[at] for at in order], ordered, progress), np.argsort(order)
    model = fit.model and fit.model.in_order(back)
    return AdaptiveFit(model, fit.doubts.in_order(back), fit.rare[back])


def _fit(
    pixels: np.ndarray, examples: Sequence[Examples], linear: LinearFit, progress: Progress
) -> AdaptiveFit:
    atoms = np.vstack([each.atoms[:: 1 + len(each.atoms) // 100] for each in examples])
    features = fit_features(pixels, atoms)
    reviewed, variability = review(examples, linear, features), _variability(pixels, linear)
    rare = np.zeros(len(examples), bool)
    if variability:
        rare = find_rare(reviewed, pixels, linear, features)
    members = choose_members(reviewed, pixels, linear, rare)
    progress(0.2)
    training = mix_members(members, pixels, linear, features, rare)
    progress(0.6)
    described, centres = features(training.spectra.T), CENTRES * (len(members) + 1)
    regression = fit_kernel_regression(
        described, training.cover.T, training.weights, centres, RIDGE
    )
    regressed = nearest_shares(regression(described)).T
    fitted = linear.fractions(linear.abundances(training.spectra))
    progress(0.9)
    misses = (regressed if variability else fitted) - training.cover
    errors = training.weights @ np.abs(misses)
    doubts = Doubts(errors, variability * confusion(training, misses), rivals(reviewed))
    if not variability:
        return AdaptiveFit(None, doubts, rare)
    sharpening = ramp(errors.mean(), *DOUBTFUL) * ramp(_purity(training), *PURE)
    blend = variability * _blend(training, fitted, regressed)
    model = CoverModel(
        features,
        regression,
        blend=blend,
        contrast=1 + variability * float(sharpening),
        suspicion=variability * np.maximum(_suspicion(members, pixels), rare),
        false_levels=_false_levels(training, fitted + blend * rare * (regressed - fitted)),
    )
    in_scene = linear.fractions(linear.abundances(pixels)), model.regressed(pixels.T).T
    expected = REAL_OVER_MADE_UP * errors + disagreement(*in_scene, model.blend)
    return AdaptiveFit(model, doubts._replace(errors=expected), rare)


def _variability(pixels: np.ndarray, linear: LinearFit) -> float:
    """From 0, where the endmembers leave white noise, to 1, where materials clearly vary.

    Very many endmembers leave only noise of any scene, so they do not all count.
    """
    count = int(linear.endmembers.any(axis=1).sum())
    if count == pixels.shape[1]:
        # No band is left to show the noise, but any would put some pixels outside the mixtures.
        residuals = pixels - linear.abundances(pixels) @ linear.endmembers
        if np.abs(residuals).max() < _ROUNDING * np.abs(pixels).max():
            return 0.0
    rank = min(count, 2 * linear.membership.shape[1])
    return min(2 * fit_subspace(pixels, pixels[:0], rank).variability(rank), 1.0)


def _blend(training: Training, fitted: np.ndarray, regressed: np.ndarray) -> float:
    """The regression's weight. Each estimate weighs as the inverse square of its variance."""
    linear, own = (
        training.weights @ ((each - training.cover) ** 2).mean(axis=1)
        for each in (fitted, regressed)
    )
    return float(linear**2 / (linear**2 + (own + UNFORESEEN**2) ** 2))


def _purity(training: Training) -> np.ndarray:
    """The share of a material's cover that lies in pure pixels: its geometric mean."""
    in_pure = (training.weights * is_pure(training.cover)) @ training.cover
    return np.exp(np.log(in_pure / (training.weights @ training.cover) + 1e-9).mean())


def _suspicion(members: Sequence[np.ndarray], pixels: np.ndarray) -> np.ndarray:
    """A dark material looks like shade."""
    darkest = [np.quantile(np.linalg.norm(each, axis=1), 0.25) for each in members]
    return ramp(darkest / np.median(np.linalg.norm(pixels, axis=1)), *DARK)


def _false_levels(training: Training, fitted: np.ndarray) -> np.ndarray:
    """What each material hardly exceeds in mixtures without it."""
    pairs = zip(fitted.T, training.cover.T)
    return np.array([np.quantile(found[given == 0], 0.95) + 0.01 for found, given in pairs])
