"""Runs the Python of a set-up that analysts have, after installing what is missing.

    python3 tools/with_python.py gdal-3.3 ARGUMENT...   as in QGIS 3.28 to 3.40 on macOS
    python3 tools/with_python.py windows ARGUMENT...    the pip package on Windows, under Wine

Both come from conda-forge, into .envs/.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from with_qgis import ENVIRONMENTS, apt_get, apt_install, conda_create, conda_manager, pip_install

# Newer releases have not been tried under Wine 8, and h5py crashes it.
WINDOWS_PACKAGES = ("numpy<2", "scipy<1.12", "rasterio<1.5", "pyogrio", "pytest", "colorama")
WINDOWS_SCENES = ("berlin", "jasper")
ROOT = Path(__file__).resolve().parents[1]


def old_gdal() -> list[str]:
    """With the oldest supported Python, numpy and scipy too."""
    prefix = ENVIRONMENTS / "gdal-3.3"
    if not (prefix / "installed").exists():
        if not conda_create(prefix, "python=3.9", "gdal=3.3", "numpy=1.20", "scipy=1.6", "pytest"):
            sys.exit("GDAL 3.3 could not be installed. It needs micromamba or conda.")
        (prefix / "installed").touch()
    return [str(conda_manager()), "run", "-p", str(prefix), "python"]


def windows() -> list[str]:
    if not shutil.which("wine") and not (apt_get("update") and apt_install("wine", "wine64")):
        sys.exit("Wine could not be installed. Install it, and try again.")
    prefix = ENVIRONMENTS / "windows"
    os.environ.update(
        WINEPREFIX=str(prefix / "wine"),
        WINEDLLOVERRIDES="mscoree,mshtml=",
        WINEDEBUG="-all",
        CONDA_OVERRIDE_WIN="10",
        CONDA_SUBDIR="win-64",
    )
    if not (prefix / "installed").exists():
        if not conda_create(prefix, "python=3.12"):
            sys.exit("Python for Windows could not be installed. It needs micromamba or conda.")
        (prefix / "DLLs" / "_wmi.pyd").unlink()  # it crashes Wine 8
        folder = prefix / "Lib" / "site-packages"
        pip_install(folder, "3.12", "--platform", "win_amd64", *WINDOWS_PACKAGES)
        subprocess.run(["wine", "winecfg", "-v", "win10"], check=True)
        (prefix / "installed").touch()
    # Wine links its Desktop, Documents and so on to the home folder.
    for parent, folders, _ in os.walk(prefix / "wine" / "drive_c"):
        for link in filter(Path.is_symlink, map(Path(parent).joinpath, folders)):
            link.unlink()
            link.mkdir()
    return ["wine", str(prefix / "python.exe")]


def keep_wine_within(folder: Path) -> None:
    """Told to delete a link, Wine deletes what it points to, and pytest deletes old temporary
    folders, whose links point to the real data. So Wine gets an empty folder, and copies.
    """
    data = Path(os.environ.get("M2PALS_DATA", ROOT.parent / "shared" / "data"))
    for scene in WINDOWS_SCENES:
        if (data / scene).is_dir():
            shutil.copytree(data / scene, folder / "data" / scene)
    (folder / "temp").mkdir()
    os.environ["TMPDIR"] = str(folder / "temp")
    os.environ["PYTEST_DEBUG_TEMPROOT"] = f"Z:{folder / 'temp'}"
    os.environ["M2PALS_DATA"] = f"Z:{folder / 'data'}"


def run_piped(command: list[str]) -> int:
    """Under Wine, Python can use pipes, but not every file or terminal."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **pipes) as python:
        python.stdin.close()
        while text := python.stdout.read1():
            sys.stdout.buffer.write(text)
            sys.stdout.flush()
    return python.returncode


def main(name: str = "", *arguments: str) -> int:
    if name == "gdal-3.3":
        return subprocess.run([*old_gdal(), *arguments]).returncode
    if name != "windows":
        sys.exit(__doc__)
    python = windows()
    with tempfile.TemporaryDirectory(prefix="wine-") as folder:
        keep_wine_within(Path(folder))
        return run_piped([*python, *arguments])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
