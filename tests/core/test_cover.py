from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from support.landscapes import lawn, rangeland
from support.scenes import default_fractions, draw_areas
from support.synthetic import smooth_spectra, synthetic_scene, with_broad_bands, with_small_targets

from m2pals_qgis.core.cover.presence import kept_share, over_square
from m2pals_qgis.core.regression.kernel import nearest_shares


@pytest.mark.parametrize("materials", [2, 3, 9])
def test_nearest_shares_agree_with_the_sorting_method(materials):
    values = np.random.default_rng(materials).normal(size=(materials, 500))
    sums = np.sort(values, axis=0)[::-1].cumsum(axis=0) - 1
    level = (sums / np.arange(1, materials + 1)[:, None]).max(axis=0)
    np.testing.assert_allclose(nearest_shares(values), np.maximum(values - level, 0), atol=1e-12)


def test_a_square_of_maxima_agrees_with_scipy():
    values = np.random.default_rng(0).random((7, 9))
    assert (over_square(values, 5, np.maximum) == maximum_filter(values, 5, mode="nearest")).all()


def test_a_dark_material_is_believed_by_its_patch_or_on_its_own_evidence():
    regressed, fraction = np.zeros((9, 30)), np.full((9, 30), 0.3)
    regressed[3:6, :3] = regressed[4, 15] = 1
    fraction[4, 25] = 0.8
    shore, shadow, pond, beside_it, needed = kept_share(fraction, regressed, 0.4)[
        4, [3, 9, 15, 16, 25]
    ]
    assert shore == pond == needed == 1
    assert max(shadow, beside_it) < 0.02


@pytest.mark.parametrize("bands", [6, 60])
def test_mixtures_with_only_noise_stay_linear(bands):
    scene = synthetic_scene(smooth_spectra(3, bands, 1), 1, side=48, shade=0.1)
    assert default_fractions(scene, draw_areas(scene, 1))[2].model is None


def test_varied_linear_mixtures_in_few_bands_stay_near_the_linear_fit():
    scene = synthetic_scene(smooth_spectra(3, 60, 2), 2, side=48, variation=0.15, shade=0.15)
    scene = with_broad_bands(scene, 8)
    adaptive, linear, _ = default_fractions(scene, draw_areas(scene, 2))
    errors = [np.abs(each - scene.fractions).mean() for each in (adaptive, linear)]
    assert errors[0] < errors[1] + 0.01
    np.testing.assert_allclose(adaptive.sum(axis=2), 1, atol=1e-5)
    assert adaptive.min() >= 0


@pytest.mark.parametrize("brightness", [1, 0.2])
def test_small_targets_in_a_loose_box_keep_their_area(brightness):
    spectra = smooth_spectra(4, 60, 3)
    ground = synthetic_scene(spectra[:3], 3, side=48, variation=0.03, shade=0.1)
    scene, box = with_small_targets(ground, brightness * spectra[3], 3)
    drawn = draw_areas(ground, 3)
    areas = [replace(each, atoms=scene.cube[tuple(each.positions.T)]) for each in drawn]
    found = default_fractions(scene, [*areas, scene.area("target", box)])[0][..., 3]
    truth = scene.fractions[..., 3]
    assert found[box].sum() == pytest.approx(truth[box].sum(), rel=0.2)
    lone = (truth > 0) & ~box
    assert found[lone].sum() == pytest.approx(truth[lone].sum(), rel=0.2)
    assert found[truth == 0].mean() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_targets_on_a_worn_lawn_are_picked_and_stay_where_they_are(seed):
    spectra = smooth_spectra(5, 60, seed)
    ground = np.array([spectra[0], 0.7 * spectra[0] + 0.3 * spectra[1]])
    scene, areas = lawn(ground, spectra[2:], seed)
    found, _, fit = default_fractions(scene, areas)
    assert fit.rare.tolist() == [False, True, True, True]
    totals = found.sum(axis=(0, 1)), scene.fractions.sum(axis=(0, 1))
    np.testing.assert_allclose(*totals, rtol=0.3)
    assert found[scene.fractions > 0.95].mean() > 0.9


@pytest.mark.parametrize("materials", [2, 3])
def test_a_material_that_is_spread_thinly_is_not_taken_for_rare(materials):
    spectra, variants = smooth_spectra(materials, 60, 4), smooth_spectra(3, 60, 5)
    scene, areas = rangeland([0.9 * each + 0.1 * variants for each in spectra], 4)
    found, _, fit = default_fractions(scene, areas)
    assert not fit.rare.any()
    np.testing.assert_allclose(
        *(each.mean(axis=(0, 1)) for each in (found, scene.fractions)), atol=0.05
    )


def test_an_area_of_mixed_pixels_borrows_purer_ones_from_the_scene():
    scene = synthetic_scene(smooth_spectra(2, 60, 6), 6, variation=0.03, shade=0.1, sharpness=1.2)
    first = scene.fractions[..., 0]
    masks = [(share > 0.6) & (share < 0.75) for share in (first, 1 - first)]
    for mask in masks:
        mask[tuple(np.argwhere(mask)[8:].T)] = False
    found = default_fractions(scene, [scene.area(*each) for each in zip("ab", masks)])[:2]
    adaptive, linear = (np.abs(each - scene.fractions).mean() for each in found)
    assert adaptive < 0.6 * linear
