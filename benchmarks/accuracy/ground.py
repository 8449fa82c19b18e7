"""The default's fractions beside two peers: against mapped cover, and against linear mixtures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.stats import spearmanr
from sklearn.ensemble import RandomForestRegressor

from m2pals_qgis.core.dictionary import Dictionary
from tests.support import mapped
from tests.support.scenes import Scene, default_fractions, material_fractions

from ..tables import print_table
from . import cases

_HEADER = ["Scene", "Polygon means", "Forest", "`linear`", "Default"]
_MIXTURES = 1000


def ground(seeds: range) -> None:
    """Mean absolute error against mapped cover and held-out cases, then RMSE against mixtures."""
    runs: list[tuple[float, float]] = []  # the default's true and expected error

    def row(label: str, drawn: Iterable[cases.Case], is_mapped: bool) -> list[object]:
        errors = []
        for scene, dictionaries in drawn:
            judged = mapped.judged(scene, dictionaries if is_mapped else ())
            misses, expected = _misses(scene, dictionaries, judged)
            absolute = np.abs(misses).mean(axis=(1, 2))
            errors.append(absolute if is_mapped else np.sqrt((misses**2).mean(axis=(1, 2))))
            if not label.endswith("can be named"):  # those runs are counted already
                runs.append((absolute[-1], expected))
        return [label, *np.mean(errors, axis=0)]

    for rows in (cases.mapped_cover, cases.held_out):
        print_table(_HEADER, (row(*each, True) for each in rows(seeds)))
    with_map = len(runs)
    for rows in (cases.linear_mixtures, cases.generated):
        print_table(_HEADER, (row(*each, False) for each in rows(seeds)))
    print(
        f"The rank correlation of expected and true error is {spearmanr(runs)[0]:.2f} over all "
        f"{len(runs)} runs, and {spearmanr(runs[:with_map])[0]:.2f} over the {with_map} with "
        "mapped cover.\n"
    )


def targets(seeds: range) -> None:
    """The area of small targets on a lawn: the median of mapped over true, and of its error."""
    ratios = []
    for scene, areas in map(cases.lawn, seeds):
        found = np.array(default_fractions(scene, areas)[1::-1])
        for own in range(1, len(areas)):
            truth = scene.fractions[..., own]
            near, columns = binary_dilation(truth > 0.01), np.arange(truth.shape[1])
            sizes = [near & (columns // 16 == part) for part in range(4)]
            ratios.append(
                [found[:, at, own].sum(1) / truth[at].sum() for at in (*sizes, truth > -1)]
            )
    labels = "4 pixels wide", "3 pixels", "1.5 pixels", "0.75 pixels", "The whole image"
    ratio, error = np.median(ratios, axis=0), np.median(np.abs(np.array(ratios) - 1), axis=0)
    header = ["Target", "`linear`", "Its error", "Default", "Its error"]
    print_table(header, ([n, r[0], e[0], r[1], e[1]] for n, r, e in zip(labels, ratio, error)))


def _misses(
    scene: Scene, dictionaries: Sequence[Dictionary], judged: np.ndarray
) -> tuple[np.ndarray, float]:
    """Errors as (methods, pixels, materials), and the mean that the default expects of its own."""
    adaptive, linear, fit = default_fractions(scene, dictionaries)
    means = np.array([each.atoms.mean(axis=0) for each in dictionaries])
    by_means = material_fractions(scene, means, range(len(means)))[judged.ravel()]
    found = [by_means, _forest(dictionaries, scene.cube[judged]), linear[judged], adaptive[judged]]
    return np.array(found) - scene.fractions[judged], float(fit.doubts.errors.mean())


def _forest(dictionaries: Sequence[Dictionary], pixels: np.ndarray) -> np.ndarray:
    """A random forest on mixtures of one to three atoms, after Okujeni et al. 2013."""
    rng = np.random.default_rng(0)
    owners = rng.integers(len(dictionaries), size=(_MIXTURES, 3))
    shares = rng.exponential(size=owners.shape)
    shares *= np.arange(3) <= rng.integers(3, size=(_MIXTURES, 1))
    shares /= shares.sum(axis=1, keepdims=True)
    atoms = np.array([[rng.choice(dictionaries[at].atoms) for at in row] for row in owners])
    spectra, cover = (
        np.einsum("mp,mpv->mv", shares, each) for each in (atoms, np.eye(len(dictionaries))[owners])
    )
    forest = RandomForestRegressor(50, max_features="sqrt", random_state=0)
    return forest.fit(spectra, cover).predict(pixels)
