"""Accuracy on real scenes. Their loader needs rasterio."""

import numpy as np
import pytest
from support.mapped import THREE, TWO, draw_boxes, judged, mapped_scene, stored_boxes
from support.scenes import default_fractions, given_areas, load_scene


def errors_of(scene, areas):
    found = default_fractions(scene, areas)[:2]
    return [np.abs(each - scene.fractions)[judged(scene, areas)].mean() for each in found]


@pytest.mark.parametrize("case", [("berlin_hymap", THREE, 6), ("berlin", TWO, 4)])
def test_fractions_agree_with_the_mapped_cover_of_berlin(data, case):
    scene = mapped_scene(*case)
    adaptive, linear = np.mean([errors_of(scene, draw_boxes(scene, seed)) for seed in range(4)], 0)
    assert adaptive < min(0.13, linear)


def test_a_loose_box_around_sand_does_not_turn_pavement_into_soil(data):
    scene = mapped_scene("berlin", (*TWO, "soil"))
    areas = stored_boxes(scene, "areas_first_try.geojson")
    found, _, fit = default_fractions(scene, areas)
    assert np.abs(found - scene.fractions)[judged(scene, areas)].mean() < 0.15
    assert fit.rare.tolist() == [False, False, True]
    assert fit.doubts.rivals[2].tolist() == [True, False, False]
    brightness = areas[2].atoms.mean(axis=1)
    sand = areas[2].positions[brightness > np.quantile(brightness, 0.9)]
    assert found[tuple(sand.T)][:, 2].mean() > 0.7


@pytest.mark.parametrize("number", [2, 5])
def test_a_shore_in_an_area_of_dirt_is_not_taken_for_its_material(data, number):
    scene = load_scene("jasper")
    found = default_fractions(scene, given_areas(scene, f"areas_{number}.gpkg"))[0]
    assert np.sqrt(np.mean((found - scene.fractions) ** 2)) < 0.12
