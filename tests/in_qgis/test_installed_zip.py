"""The ZIP in a clean profile, through the real qgis_process."""

import configparser
import zipfile

import pytest
from support.files import Mixture, read_table, write_areas

from m2pals_qgis import __version__
from tools.build_zip import build_zip
from tools.clean_profile import CleanProfile


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    return CleanProfile(tmp_path_factory.mktemp("clean"))


def hide(profile, monkeypatch, folder, *packages):
    lines = [f"sys.modules[{name!r}] = None" for name in packages]
    (folder / "sitecustomize.py").write_text("\n".join(["import sys", *lines]))
    path = f"{folder}:{profile.environment.get('PYTHONPATH', '')}".rstrip(":")
    monkeypatch.setitem(profile.environment, "PYTHONPATH", path)


def test_the_zip_holds_one_folder_with_the_plugin(tmp_path):
    with zipfile.ZipFile(build_zip(tmp_path)) as archive:
        names = archive.namelist()
        metadata = configparser.ConfigParser()
        metadata.read_string(archive.read("m2pals/metadata.txt").decode())
    assert {name.split("/")[0] for name in names} == {"m2pals"}
    assert {"m2pals/LICENSE", f"m2pals/{metadata['general']['icon']}"} <= set(names)
    assert not [name for name in names if "/tests/" in name or name.endswith(".pyc")]
    assert metadata["general"]["version"] == __version__


def test_it_runs_without_pip_packages(profile, tmp_path, monkeypatch):
    hide(profile, monkeypatch, tmp_path, "rasterio", "pyogrio", "matplotlib", "dask", "xarray")
    mixture = Mixture()
    results = profile.run(
        "unmix",
        INPUT=mixture.write(tmp_path),
        AREAS=write_areas(tmp_path / "areas.gpkg", mixture.areas()),
        CONSTRAINT="sum-to-one",
        COUNTS="tree=1;soil=1..2",
        TOTAL=3,
        OUTPUT=tmp_path / "abundances.tif",
        ENDMEMBERS=tmp_path / "endmembers.csv",
    )
    picks = [(int(row["row"]), int(row["col"])) for row in read_table(results["ENDMEMBERS"])]
    assert picks == list(mixture.pure)


def test_a_missing_scipy_gets_the_install_step(profile, tmp_path, monkeypatch):
    hide(profile, monkeypatch, tmp_path, "scipy")
    done = profile.qgis_process("run", "m2pals:examplescene", "--", f"OUTPUT={tmp_path}/example")
    assert done.returncode != 0
    assert "needs scipy, which this QGIS lacks. In a terminal, run" in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
