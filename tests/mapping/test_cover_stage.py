import numpy as np
import pytest
from support.files import areas_layer, box, read_raster, write_raster
from support.scenes import draw_areas
from support.synthetic import smooth_spectra, synthetic_scene

from m2pals_qgis import apply_endmembers, unmix
from m2pals_qgis.core.errors import UnreadableFileError
from m2pals_qgis.endmembers.table import EndmemberTable
from m2pals_qgis.feedback import Feedback
from m2pals_qgis.geo.image import Image
from m2pals_qgis.spectra.carried import carried_by

SCENE = synthetic_scene(smooth_spectra(3, 24, 5) * [[1], [1], [0.15]], 5, side=40, variation=0.1)
CUBE = np.moveaxis(SCENE.cube, 2, 0).astype("f4")
BOXES = [
    (box(*each.positions[0], *(np.ptp(each.positions, axis=0) + 1)), {"material": each.name})
    for each in draw_areas(SCENE, 5)
]


def fractions(result):
    return read_raster(result.files["fractions"])[0]


def normalised(result):
    abundances = read_raster(result.files["abundances"])[0]
    return abundances / abundances.sum(axis=0)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return write_raster(tmp_path_factory.mktemp("cover") / "image.tif", CUBE)


@pytest.fixture(scope="module")
def run(image, tmp_path_factory):
    return unmix(image, tmp_path_factory.mktemp("run"), areas=areas_layer(*BOXES))


def test_the_default_is_adaptive_and_leads_the_report_with_its_error(run):
    cover = run.record["cover"]
    assert cover["estimate"] == "adaptive"
    assert np.abs(fractions(run) - normalised(run)).max() > 0.05
    error = np.abs(np.moveaxis(fractions(run), 0, 2) - SCENE.fractions).mean()
    assert error / 3 < cover["expected_error"] < 3 * error
    page = run.files["report"].read_text(encoding="utf-8")
    assert page.index("expected error") < page.index("relative error")


@pytest.mark.parametrize("settings", [{"cover": "linear"}, {"search": "paper"}, {"robust": True}])
def test_linear_fractions_are_the_normalised_abundances(image, tmp_path, settings):
    result = unmix(image, tmp_path, areas=areas_layer(*BOXES), **settings)
    np.testing.assert_allclose(fractions(result), normalised(result), atol=1e-6)
    assert result.record["cover"] == {"estimate": "linear"}
    assert any("damaged values" in each for each in result.record["decisions"]) == (
        "robust" in settings
    )


def test_the_order_of_areas_does_not_matter(image, run, tmp_path):
    other = unmix(image, tmp_path, areas=areas_layer(*BOXES[::-1]))
    np.testing.assert_allclose(fractions(other)[::-1], fractions(run), atol=1e-4)


def test_the_table_gives_the_same_in_small_windows_and_on_a_crop(run, image, tmp_path, monkeypatch):
    crop = write_raster(tmp_path / "crop.tif", CUBE[:, 5:30, 11:])
    found = fractions(apply_endmembers(crop, run.files["endmembers"], tmp_path / "a"))
    np.testing.assert_allclose(found[:, 3:-3, 3:], fractions(run)[:, 8:27, 14:], atol=1e-4)
    monkeypatch.setattr(Image, "window_shape", (16, 16))
    again = apply_endmembers(image, run.files["endmembers"], tmp_path / "b")
    np.testing.assert_allclose(fractions(again), fractions(run), atol=1e-4)


def test_the_model_follows_the_scale_and_a_lost_band(run, tmp_path):
    scaled = write_raster(tmp_path / "scaled.tif", CUBE * 1e4)
    result = apply_endmembers(
        scaled, run.endmembers, tmp_path, library_scale=1, raster_scale=1e4, bad_bands="7"
    )
    assert np.abs(fractions(result) - fractions(run)).mean() < 0.015


def test_on_other_bands_the_table_is_linear_and_says_so(run, image, tmp_path):
    feedback = Feedback()
    result = apply_endmembers(image, run.endmembers, tmp_path, bad_bands="1-9", feedback=feedback)
    np.testing.assert_allclose(fractions(result), normalised(result), atol=1e-6)
    assert any("made for other bands" in each for each in feedback.warnings)


def test_gaps_weights_and_nodata_work_with_it(run, tmp_path):
    cube = CUBE.copy()
    cube[3, ::3], cube[:, 20, 20] = np.nan, np.nan
    gappy = write_raster(tmp_path / "gaps.tif", cube)
    result = unmix(gappy, tmp_path, areas=areas_layer(*BOXES), min_bands=20, noise_weights=True)
    assert result.record["cover"]["estimate"] == "adaptive"
    assert np.argwhere(np.isnan(fractions(result)[0])).tolist() == [[20, 20]]
    assert np.nanmean(np.abs(fractions(result) - fractions(run))) < 0.06


@pytest.mark.parametrize("damage", [{"weights": np.zeros((3, 2))}, {"blend": "x"}, {"bands": None}])
def test_a_damaged_model_is_refused(run, image, damage):
    carried = {"cover": {**carried_by(run.endmembers.as_library(), Feedback())["cover"], **damage}}
    with pytest.raises(UnreadableFileError, match="model of cover"):
        apply_endmembers(image, EndmemberTable(run.endmembers, None, carried), {})


def test_a_library_without_counts_gets_the_hint(image, tmp_path):
    rows = [[f"s{at}", f"m{at % 2}", *SCENE.pixels[99 * at]] for at in range(12)]
    lines = [["name", "class", *(f"band_{band + 1}" for band in range(24))], *rows]
    library = tmp_path / "library.csv"
    library.write_text("\n".join(",".join(map(str, line)) for line in lines))
    for counts, is_hinted in (((), True), ("1", False)):
        notes = unmix(image, {}, libraries=library, counts=counts).record["decisions"]
        assert any("--count auto" in each for each in notes) == is_hinted
