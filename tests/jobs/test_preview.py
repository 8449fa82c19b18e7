import itertools
import os

import numpy as np
import pytest
from support.files import TRANSFORM, Mixture, areas_layer, box, read_raster, write_raster

from m2pals_qgis.core.errors import Cancelled, CountError, SettingError
from m2pals_qgis.feedback import Feedback
from m2pals_qgis.jobs import preview as preview_module
from m2pals_qgis.jobs.assess import assess
from m2pals_qgis.jobs.preview import Previewer
from m2pals_qgis.jobs.unmix import unmix
from m2pals_qgis.writing.colours import channels, material_colours


@pytest.fixture
def previewer():
    previewer = Previewer()
    yield previewer
    previewer.close()


def centre(row, col):
    return TRANSFORM[0] + 10 * col + 5, TRANSFORM[3] - 10 * row - 5


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"constraint": "sum-to-one", "shade": True},
        {"counts": "soil=2; roof=0"},
        {"robust": True},
        {"min_bands": 8},
        {"noise_weights": True},
        {"per_pixel": True},
        {"max_rmse": 0.003},
    ],
    ids=str,
)
def test_preview_is_the_full_run_on_a_lattice(previewer, tmp_path, settings):
    mixture = Mixture(24)
    cube = np.tile(mixture.cube, (1, 3, 20))
    cube += np.random.default_rng(0).normal(0, 0.003, cube.shape).astype(np.float32)
    cube[:, 20:, 300:] = np.nan
    cube[:2, 10:14, 100:140] = np.nan
    cube[::2, :, 201:260:9] *= 1.6  # striped columns
    image = mixture.write(tmp_path, cube)
    preview = previewer.update(image, areas=[mixture.areas()], **settings)
    full = unmix(image, tmp_path / "out", areas=mixture.areas(), **settings)
    assert [(each.name, each.row, each.col) for each in preview.endmembers] == [
        (each.name, each.row, each.col) for each in full.endmembers
    ]
    assert preview.colours == full.colours
    assert preview.rmse.shape == (16, 160)
    for key, values in (("fractions", preview.fractions), ("rmse", preview.rmse[None])):
        expected = read_raster(full.files[key])[0][:, preview.rows[:, None], preview.cols]
        np.testing.assert_allclose(values, expected, atol=1e-4)
    seen = cube[:, preview.rows[:, None], preview.cols]
    if not settings:
        squares = np.nansum(preview.rmse**2) * 24 / np.sum(seen[:, ~np.isnan(preview.rmse)] ** 2)
        assert preview.relative_error == pytest.approx(np.sqrt(squares), rel=1e-3)


def test_shade_and_unmodelled_pixels(previewer, tmp_path):
    mixture = Mixture()
    mixture.cube[:, 0] *= 0.6
    mixture.cube[:, 11, :9] = np.arange(12)[:, None] % 2
    image, library = mixture.write(tmp_path), mixture.write_library(tmp_path)
    settings = {"shade": True, "constraint": "sum-to-one", "max_rmse": 0.1}
    preview = previewer.update(image, libraries=[library], **settings)
    np.testing.assert_allclose(preview.shade[:2], [[0.4] * 18, [0] * 18], atol=1e-3)
    assert previewer.fit_at(*centre(0, 3)).shade == pytest.approx(0.4, abs=1e-3)
    assert preview.unmodelled == pytest.approx(9 / (12 * 18))


def test_the_expected_error_is_that_of_the_full_run(previewer, tmp_path):
    mixture = Mixture()
    cube = np.tile(mixture.cube, (1, 3, 1))
    random = np.random.default_rng(0)
    cube += np.tensordot(random.random((12, 3)), random.normal(0, 0.02, (3, 36, 18)), 1)
    image = mixture.write(tmp_path, cube)
    preview = previewer.update(image, areas=[mixture.areas()])
    full = unmix(image, tmp_path / "out", areas=mixture.areas())
    assert preview.errors == full.record["cover"]["expected_error_by_material"]
    np.testing.assert_allclose(
        preview.fractions, read_raster(full.files["fractions"])[0], atol=1e-4
    )


def test_a_draft_follows_the_edit_and_keeps_the_other_picks(previewer, tmp_path):
    mixture = Mixture()
    image, (tree, soil, roof) = mixture.write(tmp_path), mixture.features()

    def draft(*features, **settings):
        preview = previewer.draft(image, areas=[areas_layer(*features)], **settings)
        return preview and {each.material: (each.row, each.col) for each in preview.endmembers}

    assert draft(tree, soil) is None
    first = previewer.update(image, areas=[areas_layer(tree, soil)])
    picks = {each.material: (each.row, each.col) for each in first.endmembers}
    assert draft(tree, soil) is None and draft(tree, shade=True) is None
    assert draft(tree) == {"tree": picks["tree"]}
    added = draft(tree, soil, roof)
    assert added.pop("roof")[1] >= 12 and added == picks
    pinned = soil[0], {**soil[1], "pinned": "{} {}".format(*centre(1, 7))}
    assert draft(tree, pinned) == {**picks, "soil": (1, 7)}
    previewer.update(image, areas=[mixture.areas()])
    moved = previewer.draft(image, areas=[areas_layer(tree, (box(6, 7, 5, 4), soil[1]), roof)])
    np.testing.assert_allclose(moved.fractions, mixture.fractions, atol=1e-3)


@pytest.mark.parametrize("kind", ["raster", "polygons"])
def test_errors_against_a_reference_are_those_of_assess(previewer, tmp_path, kind):
    mixture = Mixture()
    image, reference = mixture.write(tmp_path), mixture.areas()
    if kind == "raster":
        reference = unmix(image, tmp_path / "other", areas=reference).files["fractions"]
    areas = areas_layer(*mixture.features()[:2])
    previewer.update(image, areas=[areas])
    fractions = unmix(image, tmp_path / "out", areas=areas).files["fractions"]
    expected = assess(fractions, reference, tmp_path / "check").by_material
    assert previewer.errors_against(reference, Feedback()) == pytest.approx(
        {name: errors.mae for name, errors in expected.items()}, abs=1e-4
    )
    assert min(errors.mae for errors in expected.values()) > 0.01


def test_a_pixel_against_its_fit(previewer, tmp_path):
    mixture = Mixture()
    mixture.cube[:, 0, 0] = np.nan
    assert previewer.fit_at(*centre(4, 7)) is None
    previewer.update(mixture.write(tmp_path), areas=[mixture.areas()], bad_bands="2")
    pixel = previewer.fit_at(*centre(4, 7))
    expected = np.where(np.arange(12) == 1, np.nan, mixture.cube[:, 4, 7])
    np.testing.assert_allclose([pixel.spectrum, pixel.fit], [expected, expected], atol=1e-5)
    assert list(pixel.fractions.values()) == pytest.approx(mixture.fractions[:, 4, 7], abs=1e-4)
    assert np.isnan(previewer.fit_at(*centre(0, 0)).fit).all()
    assert previewer.fit_at(*centre(-1, 3)) is None


def test_the_raster_is_sampled_again_only_when_it_must(previewer, tmp_path, monkeypatch):
    openings, real = [], preview_module.prepare_scene
    monkeypatch.setattr(preview_module, "prepare_scene", lambda *a: openings.append(a) or real(*a))
    mixture = Mixture()
    image = mixture.write(tmp_path)
    first = previewer.update(image, areas=[mixture.areas()])
    with pytest.raises(CountError):
        previewer.update(image, areas=[mixture.areas()], counts="tree=500")
    assert previewer.fit_at(*centre(4, 7)).fit is None
    fewer = previewer.update(image, areas=[areas_layer(*mixture.features()[:2])])
    assert len(openings) == 1
    assert fewer.relative_error > 100 * first.relative_error
    assert fewer.notes[0] == first.notes[0]
    previewer.update(image, areas=[mixture.areas()], bad_bands="1")
    assert len(openings) == 2
    os.utime(image, (0, 0))
    previewer.update(image, areas=[mixture.areas()], bad_bands="1")
    assert len(openings) == 3


def test_a_cancel_at_any_moment_spoils_nothing(previewer, tmp_path):
    mixture = Mixture()
    image = mixture.write(tmp_path)
    for allowed in (0, 1, 2, 3, 5, 8):
        previewer.close()
        checks = itertools.count()
        feedback = Feedback(is_cancelled=lambda checks=checks, n=allowed: next(checks) >= n)
        with pytest.raises(Cancelled):
            previewer.update(image, areas=[mixture.areas()], feedback=feedback)
        preview = previewer.update(image, areas=[mixture.areas()])
        np.testing.assert_allclose(preview.fractions, mixture.fractions, atol=1e-4)


def test_a_library_that_lacks_bands(previewer, tmp_path):
    mixture = Mixture()
    cube = np.concatenate([mixture.cube, mixture.cube[:1]])
    cube[-1, 5, 5] = np.nan
    image = write_raster(tmp_path / "wide.tif", cube, wavelengths=[*mixture.wavelengths, 2490])
    preview = previewer.update(image, libraries=[mixture.write_library(tmp_path)])
    np.testing.assert_allclose(preview.fractions, mixture.fractions, atol=1e-3)
    alone = previewer.update(image, areas=[areas_layer((box(0, 0, 4, 4), {"material": "a"}))])
    assert np.isnan(alone.rmse[5, 5])


def test_common_names_get_natural_colours():
    names = ["Open Water", "trees", "bare_soil", "roof 2", "dry grass", "grass"]
    water, trees, soil, roof, straw, grass = map(channels, material_colours(names, {}).values())
    assert [np.argmax(each) for each in (water, trees, grass, roof, soil)] == [2, 1, 1, 0, 0]
    assert straw[0] > straw[1] > straw[2]


def test_given_colours_are_kept_and_avoided():
    blue = material_colours(["water"], {})["water"]
    colours = material_colours(["water", "Pool"], {"pool": blue.upper(), "other": "#000000"})
    assert colours["Pool"] == blue != colours["water"]
    with pytest.raises(SettingError, match="#rrggbb"):
        material_colours(["a"], {"a": "red"})


def test_many_materials_all_differ():
    names = [f"{word} {number}" for number in range(60) for word in ("soil", "mineral")]
    assert len(set(material_colours(names, {}).values())) == len(names)
