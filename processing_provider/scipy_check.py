"""Says how to get a working scipy on this system."""

from __future__ import annotations

import os
import re
import sys
from importlib import import_module
from pathlib import Path

from ..m2pals_qgis.core.errors import MissingDependencyError
from .resources import tr

_OLDEST = (1, 6)
# A broken build imports `scipy` itself, and fails only in its compiled parts.
_PARTS = ("linalg", "special", "sparse.csgraph", "ndimage", "optimize", "interpolate")
_LINUX_COMMANDS = {
    "debian": "sudo apt install --reinstall python3-scipy",
    "fedora": "sudo dnf install python3-scipy",
    "suse": "sudo zypper install python3-scipy",
    "arch": "sudo pacman -S python-scipy",
}
_OS_RELEASE = Path("/etc/os-release")


def require_scipy() -> None:
    if problem := _problem():
        raise MissingDependencyError(f"{problem} {_remedy()} {tr('Then restart QGIS.')}")


def _problem() -> str | None:
    try:
        scipy = import_module("scipy")
        for part in _PARTS:
            import_module(f"scipy.{part}")
    except Exception as error:  # one built for another numpy raises ValueError or AttributeError
        if isinstance(error, ModuleNotFoundError) and error.name == "scipy":
            return tr("M2PALS needs scipy, which this QGIS lacks.")
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        broken = tr("M2PALS needs scipy, which fails to load in this QGIS ({reason}).")
        return broken.format(reason=reason) + _own_copies()
    if tuple(map(int, re.findall(r"\d+", scipy.__version__)[:2])) < _OLDEST:
        old = tr("M2PALS needs scipy 1.6 or later, and this QGIS has {version}.")
        return old.format(version=scipy.__version__) + _own_copies()
    return None


def _own_copies() -> str:
    """What pip put in the user's folder hides the numpy and scipy that were built together."""
    import site

    folder = Path(site.getusersitepackages())
    if str(folder) not in sys.path or not any((folder / n).is_dir() for n in ("numpy", "scipy")):
        return ""
    advice = tr(
        "A numpy or scipy in '{folder}' hides the one of QGIS: first remove it with pip uninstall. "
        "If that does not help:"
    )
    return " " + advice.format(folder=folder)


def _remedy() -> str:
    if Path(sys.prefix, "conda-meta").is_dir():
        return _run("conda install -c conda-forge scipy")
    if sys.platform == "win32":
        return tr(
            "Start OSGeo4W Setup from QGIS's folder in the Start menu, choose Advanced Install, "
            "and install or reinstall python3-scipy."
        )
    if sys.platform == "darwin":
        return tr(
            "Some macOS builds of QGIS ship no scipy, or a broken one. Install the newest QGIS "
            "from qgis.org, or conda-forge's: conda install -c conda-forge qgis scipy."
        )
    if os.environ.get("FLATPAK_ID"):
        return _run(f"flatpak run --command=pip3 {os.environ['FLATPAK_ID']} install --user scipy")
    release = _OS_RELEASE.read_text(errors="replace") if _OS_RELEASE.is_file() else ""
    family = " ".join(re.findall(r"^ID(?:_LIKE)?=(.*)", release, re.MULTILINE))
    for name, command in _LINUX_COMMANDS.items():
        if name in family:
            return _run(command)
    return tr("Install your system's scipy package, often called python3-scipy.")


def _run(command: str) -> str:
    return tr("In a terminal, run: {command}.").format(command=command)
