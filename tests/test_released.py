"""What earlier releases offered still works, and what they wrote still opens."""

import argparse
import inspect
import shutil
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import nnls
from support.files import read_json, read_raster, read_table, write_raster

import m2pals_qgis
from m2pals_qgis import Feedback, apply_endmembers, assess, repeat_run, unmix, zonal_fractions
from m2pals_qgis.cli.main import _parser
from m2pals_qgis.geo.backend import backend

RELEASED = Path(__file__).resolve().parents[2] / "shared" / "released"


@pytest.fixture(scope="module", params=[each.name for each in RELEASED.glob("*")] or [None])
def release(request, tmp_path_factory):
    if request.param is None:
        pytest.skip(f"no released files in {RELEASED}")
    folder = tmp_path_factory.mktemp("release")
    for file in (RELEASED / request.param).iterdir():
        shutil.copyfile(file, folder / file.name)
    return folder


def lines_of(release, kind):
    lines = [line.split() for line in (release / "surface.txt").read_text().splitlines()]
    found = [words[1:] for words in lines if words[0] == kind]
    assert len(found) > 100
    return found


@cache
def flags_of(command):
    actions = _parser([command])._actions
    commands = next(each for each in actions if isinstance(each, argparse._SubParsersAction))
    return commands.choices[command]._option_string_actions


def test_every_flag_and_choice_is_there(release):
    for command, flag, *choice in lines_of(release, "command"):
        assert flag in flags_of(command), (command, flag)
        assert not choice or choice[0] in flags_of(command)[flag].choices, (command, flag, choice)


def test_every_python_name_and_argument_is_there(release):
    for name, *detail in lines_of(release, "python"):
        assert name.split(".")[0] in m2pals_qgis.__all__
        member = reduce(getattr, name.split("."), m2pals_qgis)
        if detail:
            parameters = inspect.signature(member).parameters
            parameter = parameters[detail[-1]]
            if detail[0] == "argument":
                assert list(parameters)[int(detail[1])] == detail[2], (name, detail)
                assert parameter.kind == parameter.POSITIONAL_OR_KEYWORD, (name, detail)
            assert parameter.kind != parameter.POSITIONAL_ONLY, (name, detail)


@pytest.fixture(scope="module")
def scene(release):
    """The released fractions, mixed from the released endmembers, on the released grid."""
    rows = read_table(release / "endmembers.csv")
    bands = [key for key in rows[0] if key.isdigit()]
    spectra = np.array([[float(row[band] or "nan") for band in bands] for row in rows])
    fractions, materials = read_raster(release / "fractions.tif")
    owners = np.array([[row["material"] == name for name in materials] for row in rows])
    cube = np.tensordot(np.nan_to_num(spectra).T @ (owners / owners.sum(axis=0)), fractions, 1)
    cube += np.random.default_rng(0).normal(0, 10, cube.shape)
    dataset = backend().open_raster(str(release / "fractions.tif"))
    grid = dataset.grid
    dataset.close()
    options = {"wavelengths": bands, "transform": grid.transform, "crs": grid.crs}
    return write_raster(release / "scene.tif", cube.astype("f4"), **options), spectra, owners


def test_an_endmember_table_gives_its_normalised_abundances(release, scene, tmp_path):
    image, spectra, owners = scene
    result = apply_endmembers(image, release / "endmembers.csv", tmp_path)
    assert list(result.colours) == read_json(release / "run.json")["materials"]
    used = ~np.isnan(spectra).any(axis=0)
    pixels = read_raster(image)[0][used, ::9, 7].T
    sums = np.array([nnls(spectra[:, used].T, pixel.astype(float))[0] for pixel in pixels]) @ owners
    fractions = read_raster(result.files["fractions"])[0][:, ::9, 7].T
    np.testing.assert_allclose(fractions, sums / sums.sum(axis=1, keepdims=True), atol=1e-4)


def test_libraries_labels_and_segments_open(release, scene, tmp_path):
    library = apply_endmembers(scene[0], release / "vegetation.sli", {})
    assert len(library.endmembers) == len(read_table(release / "vegetation.csv"))
    assert list(library.colours) == ["vegetation"]
    for source in ({"labels": release / "labels.tif"}, {"areas": release / "segments.gpkg"}):
        result = unmix(scene[0], {}, search="paper", **source)
        assert list(result.colours) == [f"segment {number}" for number in (1, 2, 3, 4)]


def test_fractions_open(release, tmp_path):
    fractions = release / "fractions.tif"
    n, rmse, mae, bias, r, mapped, reference = assess(fractions, fractions, tmp_path).overall
    assert (n, rmse, mae, bias) == (read_raster(fractions)[0].size, 0, 0, 0)
    zones = zonal_fractions(fractions, release / "segments.gpkg", tmp_path).rows
    assert sum(zone["mapped_m2"] for zone in zones) == pytest.approx(4800 * 900, rel=0.01)


def test_a_record_is_repeated(release, data, tmp_path):
    shutil.copyfile(release / "run.json", tmp_path / "run.json")
    with pytest.raises(m2pals_qgis.M2palsError, match="missing.*EnMAP.*areas.gpkg.*library_wide"):
        repeat_run(tmp_path, tmp_path / "again")
    for pattern in ("EnMAP*", "areas.gpkg", "library_wide.csv"):
        for file in (data / "berlin").glob(pattern):
            shutil.copyfile(file, tmp_path / file.name)
    then = read_json(release / "run.json")
    now = repeat_run(tmp_path / "run.json", tmp_path / "again", feedback=Feedback()).record
    assert then["settings"].items() <= now["settings"].items()
    assert now["settings"].get("cover", "linear") == "linear"
    for key in ("materials", "colours", "pixels_unmixed"):
        assert now[key] == then[key]
    assert [each["material"] for each in now["endmembers"]] == [
        each["material"] for each in then["endmembers"]
    ]
