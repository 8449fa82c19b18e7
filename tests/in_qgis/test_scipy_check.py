import importlib
import site
import sys

import pytest
from qgis.core import QgsProcessingException


@pytest.fixture
def check(plugin, monkeypatch, tmp_path):
    from m2pals.processing_provider import scipy_check

    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(scipy_check, "_OS_RELEASE", tmp_path / "os-release")
    return scipy_check


def message(check):
    with pytest.raises(check.MissingDependencyError) as raised:
        check.require_scipy()
    return str(raised.value)


def break_part(check, monkeypatch, error):
    def load(name):
        if name == "scipy.interpolate":
            raise error
        return importlib.import_module(name)

    monkeypatch.setattr(check, "import_module", load)


@pytest.mark.parametrize(
    ("platform", "release", "words"),
    [
        ("win32", "", "OSGeo4W"),
        ("darwin", "", "newest QGIS"),
        ("linux", "ID=linuxmint\nID_LIKE='ubuntu debian'", "apt install"),
        ("linux", "ID=fedora", "dnf install"),
        ("linux", "ID=manjaro\nID_LIKE=arch", "pacman"),
        ("linux", "ID=nixos", "your system's"),
    ],
)
def test_each_system_gets_its_own_remedy(check, monkeypatch, platform, release, words):
    check._OS_RELEASE.write_text(release)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "scipy", None)
        patch.setattr(sys, "platform", platform)
        text = message(check)
    assert "lacks" in text and words in text
    assert "conda install -c conda-forge scipy" not in text


@pytest.mark.parametrize(
    "error", [ImportError("Library not loaded: libgcc_s"), ValueError("numpy.dtype size changed")]
)
def test_a_broken_scipy_is_named_in_the_run(check, run, monkeypatch, tmp_path, error):
    (tmp_path / "conda-meta").mkdir()
    break_part(check, monkeypatch, error)
    with pytest.raises(QgsProcessingException) as raised:
        run("examplescene", OUTPUT=tmp_path / "example")
    text = f"{raised.value} {run.log}"
    assert str(error) in text and "conda install" in text and "Traceback" not in text


def test_a_numpy_from_pip_is_pointed_out(check, monkeypatch, tmp_path):
    (tmp_path / "numpy").mkdir()
    break_part(check, monkeypatch, ValueError("numpy.dtype size changed"))
    monkeypatch.setattr(site, "getusersitepackages", lambda: str(tmp_path))
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    assert f"'{tmp_path}' hides" in message(check)


def test_an_old_scipy_is_refused(check, monkeypatch):
    monkeypatch.setattr("scipy.__version__", "1.5.4")
    assert "has 1.5.4" in message(check)
