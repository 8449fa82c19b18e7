"""The default's fractions beside two peers: against mapped cover, and against linear mixtures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import spearmanr
from sklearn.ensemble import RandomForestRegressor

from m2pals_qgis.core.dictionary import Dictionary
from tests.support import mapped
from tests.support.scenes import (
    Scene,
    default_fractions,
    draw_areas,
    load_scene,
    material_fractions,
)
from tests.support.synthetic import (
    library_spectra,
    synthetic_scene,
    with_broad_bands,
    with_small_targets,
)

from ..tables import print_table

Case = tuple[Scene, Sequence[Dictionary]]
_HEADER = ["Scene", "Polygon means", "Forest", "`linear`", "Default"]
_DRAWN = {
    "HyMap 9 m, three materials": ("berlin_hymap", mapped.THREE, 6),
    "HyMap 9 m, five materials": ("berlin_hymap", mapped.FIVE, 5),
    "EnMAP 30 m, two materials": ("berlin", mapped.TWO, 4),
    "Four bands 3.6 m, two materials": ("berlin_4band", mapped.TWO, 14),
}
_MIXTURES = 1000


def ground(seeds: range) -> None:
    """Mean absolute error against mapped cover, then RMSE against linear mixtures."""
    runs: list[tuple[float, float]] = []  # the default's true and expected error

    def row(label: str, cases: Iterable[Case], is_mapped: bool) -> list[object]:
        errors = []
        for scene, dictionaries in cases:
            judged = mapped.judged(scene, dictionaries if is_mapped else ())
            misses, expected = _misses(scene, dictionaries, judged)
            absolute = np.abs(misses).mean(axis=(1, 2))
            errors.append(absolute if is_mapped else np.sqrt((misses**2).mean(axis=(1, 2))))
            runs.append((absolute[-1], expected))
        return [label, *np.mean(errors, axis=0)]

    print_table(_HEADER, (row(*each, True) for each in _mapped(seeds)))
    on_mapped = spearmanr(runs)[0]
    print_table(_HEADER, (row(*each, False) for each in _linear(seeds)))
    print(
        f"The rank correlation of expected and true error is {spearmanr(runs)[0]:.2f} over all "
        f"{len(runs)} runs, and {on_mapped:.2f} over those with mapped cover.\n"
    )


def _mapped(seeds: range) -> Iterator[tuple[str, Iterable[Case]]]:
    for label, request in _DRAWN.items():
        scene = mapped.mapped_scene(*request)
        yield label, [(scene, mapped.draw_boxes(scene, seed)) for seed in seeds]
    scene = mapped.mapped_scene("berlin", (*mapped.TWO, "soil"))
    yield "EnMAP, a first try", [(scene, mapped.stored_boxes(scene, "areas_first_try.geojson"))]
    for label, folder in (("EnMAP", "berlin"), ("HyMap", "berlin_hymap")):
        scene = mapped.mapped_scene(folder, mapped.FOUR)
        yield f"{label}, Berlin's library", [(scene, mapped.urban_library(scene))]
    yield "Australian field sites, earthlib", [(mapped.field_sites(), mapped.earthlib())]


def _linear(seeds: range) -> Iterator[tuple[str, Iterable[Case]]]:
    few = seeds[: max(len(seeds) // 2, 1)]
    for name in ("jasper", "urban"):
        scene = load_scene(name)
        yield name.capitalize(), [(scene, draw_areas(scene, seed)) for seed in seeds]
        minor = [draw_areas(scene, seed, outweighed=seed % len(scene.materials)) for seed in few]
        yield f"{name.capitalize()}, one a minority", [(scene, areas) for areas in minor]
    scene = load_scene("samson")
    yield "Samson", [(scene, draw_areas(scene, seed)) for seed in few]
    yield "Generated, noise only", (_generated(seed, 177, 0) for seed in few)
    yield "Generated, varied", (_generated(seed, 177, 0.05) for seed in few)
    yield "Generated, varied, 6 bands", (_generated(seed, 6, 0.05) for seed in few)
    yield "Generated, small targets", map(_targets, few)


def _generated(seed: int, bands: int, variation: float) -> Case:
    scene = synthetic_scene(
        library_spectra(3 + seed % 2, seed), seed, variation=variation, shade=0.1
    )
    scene = with_broad_bands(scene, bands)
    return scene, draw_areas(scene, seed)


def _targets(seed: int) -> Case:
    spectra = library_spectra(4, seed, 12)
    around = synthetic_scene(spectra[:3], seed, variation=0.03, shade=0.1)
    scene, box = with_small_targets(around, spectra[3], seed)
    drawn = draw_areas(around, seed)
    areas = [replace(each, atoms=scene.cube[tuple(each.positions.T)]) for each in drawn]
    return scene, [*areas, scene.area("target", box)]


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
