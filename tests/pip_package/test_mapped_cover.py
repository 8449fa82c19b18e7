"""Accuracy on a real scene. Its loader needs rasterio."""

import numpy as np
from support.mapped import THREE, draw_boxes, judged, mapped_scene
from support.scenes import default_fractions


def test_fractions_agree_with_the_mapped_cover_of_berlin(data):
    scene, errors = mapped_scene("berlin_hymap", THREE, 6), []
    for seed in (0, 1):
        areas = draw_boxes(scene, seed)
        found = default_fractions(scene, areas)[:2]
        errors.append(
            [np.abs(each - scene.fractions)[judged(scene, areas)].mean() for each in found]
        )
    adaptive, linear = np.mean(errors, axis=0)
    assert adaptive < min(0.15, 0.85 * linear)
