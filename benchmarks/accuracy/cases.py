"""The scenes and dictionaries on which the estimates of cover are compared, by table and row."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyogrio.raw
import rasterio
from rasterio.merge import merge
from scipy.optimize import linear_sum_assignment

from m2pals_qgis.core.dictionary import Dictionary
from tests.support import landscapes, mapped
from tests.support.scenes import DATA, Scene, berlin_library, draw_areas, load_scene
from tests.support.synthetic import (
    library_spectra,
    synthetic_scene,
    with_broad_bands,
    with_small_targets,
)

Case = tuple[Scene, Sequence[Dictionary]]
Rows = Iterator[tuple[str, Iterable[Case]]]
_DRAWN = {
    "HyMap 9 m, three materials": ("berlin_hymap", mapped.THREE, 6),
    "HyMap 9 m, five materials": ("berlin_hymap", mapped.FIVE, 5),
    "EnMAP 30 m, two materials": ("berlin", mapped.TWO, 4),
    "Four bands 3.6 m, two materials": ("berlin_4band", mapped.TWO, 14),
}


def mapped_cover(seeds: range) -> Rows:
    for label, request in _DRAWN.items():
        yield label, _drawn(mapped.mapped_scene(*request), seeds)
    scene = mapped.mapped_scene("berlin", (*mapped.TWO, "soil"))
    boxes = mapped.stored_boxes(scene, "areas_first_try.geojson")
    yield "EnMAP, a first try", [(scene, boxes)]
    yield "The same, boxes shifted", [(scene, mapped.shifted(scene, boxes, s)) for s in _few(seeds)]
    for label, folder in (("EnMAP", "berlin"), ("HyMap", "berlin_hymap")):
        scene = mapped.mapped_scene(folder, mapped.FOUR)
        yield f"{label}, Berlin's library", [(scene, mapped.urban_library(scene))]
    yield "Australian field sites, earthlib", [(mapped.field_sites(), mapped.earthlib())]


def held_out(seeds: range) -> Rows:
    """Settle no choice on these."""
    hymap = mapped.mapped_scene("berlin_hymap", mapped.THREE)
    yield (
        "HyMap at 18 m in 6 bands",
        _drawn(with_broad_bands(mapped.coarser(hymap, 2, 4), 6), seeds),
    )
    enmap = mapped.mapped_scene("berlin", ("roof", "pavement", "vegetation"), 3)
    yield "EnMAP in 10 bands, roofs apart from pavement", _drawn(with_broad_bands(enmap, 10), seeds)
    potsdam = _potsdam()
    yield "Potsdam, around class points", [_around_points(potsdam, seed) for seed in seeds]


def linear_mixtures(seeds: range) -> Rows:
    for name in ("jasper", "urban"):
        scene, label = load_scene(name), name.capitalize()
        yield label, [(scene, draw_areas(scene, seed)) for seed in seeds]
        minor = [draw_areas(scene, seed, outweighed=seed % len(scene.materials)) for seed in seeds]
        yield f"{label}, one a minority", [(scene, areas) for areas in minor]
        clear = [(scene, areas) for areas in minor if _can_be_named(scene, areas)]
        yield f"The {len(clear)} of those that can be named", clear
    scene = load_scene("samson")
    yield "Samson", [(scene, draw_areas(scene, seed)) for seed in _few(seeds)]


def generated(seeds: range) -> Rows:
    few = _few(seeds)
    yield "Patches, noise only", (_patches(seed, 177, 0) for seed in few)
    yield "Patches that vary", (_patches(seed, 177, 0.05) for seed in few)
    yield "The same in 6 bands", (_patches(seed, 6, 0.05) for seed in few)
    yield "Rangeland, all of it mixed", map(_rangeland, few)
    two = {"impervious": 0.5, "vegetation": 0.5}
    yield "Town, two materials", (_town(seed, two, 1.0) for seed in few)
    yield "Town with 2 % soil", (_town(seed, {**two, "soil": 0.02}, 2.5) for seed in few)
    yield "A small target among patches", map(_target, few)
    yield "Four small targets on a lawn", map(lawn, few)


def lawn(seed: int) -> Case:
    """Built surfaces on a plant that is worn to 30 % soil in places."""
    random = np.random.default_rng(seed)
    built, plants, soils = (each.atoms for each in berlin_library())
    plant = random.choice(plants)
    targets = [each for each in library_spectra(75, seed, 7) if (each == built).all(axis=1).any()]
    ground = np.array([plant, 0.7 * plant + 0.3 * random.choice(soils)])
    return landscapes.lawn(ground, np.array(targets[:4]), seed)


def _few(seeds: range) -> range:
    return seeds[: max(len(seeds) // 2, 1)]


def _drawn(scene: Scene, seeds: range) -> list[Case]:
    return [(scene, mapped.draw_boxes(scene, seed)) for seed in seeds]


def _can_be_named(scene: Scene, areas: Sequence[Dictionary]) -> bool:
    """Whether the true shares of the areas are largest, in sum, with the names as they are."""
    shares = np.array([scene.fractions[tuple(each.positions.T)].mean(axis=0) for each in areas])
    return bool((linear_sum_assignment(-shares)[1] == np.arange(len(areas))).all())


def _patches(seed: int, bands: int, variation: float) -> Case:
    spectra = library_spectra(3 + seed % 2, seed)
    scene = with_broad_bands(synthetic_scene(spectra, seed, variation=variation, shade=0.1), bands)
    return scene, draw_areas(scene, seed)


def _rangeland(seed: int) -> Case:
    random, names = np.random.default_rng(seed), ("soil", "vegetation", "dry plants")
    kinds = [random.choice(landscapes.class_spectra(name), 4) for name in names[: 2 + seed % 2]]
    return landscapes.rangeland(kinds, seed)


def _town(seed: int, shares: dict[str, float], size: float) -> Case:
    scene = landscapes.town(seed, shares, size)
    return scene, landscapes.loose_boxes(scene, seed)


def _target(seed: int) -> Case:
    spectra = library_spectra(4, seed, 12)
    around = synthetic_scene(spectra[:3], seed, variation=0.03, shade=0.1)
    scene, box = with_small_targets(around, spectra[3], seed)
    drawn = draw_areas(around, seed)
    areas = [replace(each, atoms=scene.cube[tuple(each.positions.T)]) for each in drawn]
    return scene, [*areas, scene.area("target", box)]


def _potsdam() -> Scene:
    """Real EnMAP. The truth is known only at its class points, which are taken to be pure."""
    folder = DATA / "potsdam"
    cube, transform = merge(sorted(folder.glob("tiles/*.tif")), masked=True)
    cube = np.moveaxis(cube[~cube.mask.all(axis=(1, 2))].filled(0), 0, 2) / 10_000
    points = folder / "landcover_points.gpkg"
    places = pyogrio.read_bounds(points, layer=0)[1][:2]
    classes = pyogrio.raw.read(points, layer=0, columns=["level_1"])[3][0]
    materials, truth = mapped.FOUR, np.full((*cube.shape[:2], 4), np.nan)
    for row, column, name in zip(*rasterio.transform.rowcol(transform, *places), classes):
        if 0 <= row < cube.shape[0] and 0 <= column < cube.shape[1]:
            truth[row, column] = np.equal(materials, name)
    return Scene("potsdam", cube, materials, np.empty((0, cube.shape[2])), truth, 3)


def _around_points(scene: Scene, seed: int) -> Case:
    """Boxes of 3 x 3 pixels around a third of each class's points."""
    random, areas = np.random.default_rng(seed), []
    for own, name in enumerate(scene.materials):
        points = random.permutation(np.argwhere(scene.fractions[..., own] == 1))
        mask = np.zeros(scene.cube.shape[:2], bool)
        for row, column in points[: max(len(points) // 3, 1)]:
            mask[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = True
        areas.append(scene.area(name, mask))
    return scene, areas
