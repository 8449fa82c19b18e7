"""Runs QGIS's own Python, after installing what is missing.

    python3 tools/with_qgis.py VERSION ARGUMENT...

VERSION is `any`, or a release such as 3.44. The machine's QGIS is used if it fits; otherwise
Debian's package is installed, or conda-forge's into .envs/.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ENVIRONMENTS = (Path(__file__).resolve().parents[1] / ".envs").resolve()
CONDA_RELEASE = "3.44"
OLDEST = (3, 22)
DEBIAN_PACKAGES = ("qgis", "python3-qgis", "qgis-providers", "python3-scipy")
_PRINT_RELEASE = "from qgis.core import Qgis; print(Qgis.QGIS_VERSION)"


def output_of(*command: str) -> str | None:
    try:
        done = subprocess.run(command, capture_output=True, text=True)
    except OSError:
        return None
    return None if done.returncode else done.stdout


def fits(text: str | None, wanted: str) -> bool:
    found = re.search(r"(\d+)\.(\d+)\.\d+", text or "")
    if not found:
        return False
    return (int(found[1]), int(found[2])) >= OLDEST and wanted in ("any", f"{found[1]}.{found[2]}")


def machine_python(wanted: str) -> list[str] | None:
    """QGIS belongs to the Python that it was built for, which is seldom the first on the path."""
    programs = filter(None, map(shutil.which, ("qgis_process", "qgis")))
    beside = [Path(program).with_name("python3") for program in programs]
    bundled = sorted(Path("/Applications").glob("QGIS*.app/Contents/MacOS/bin/python3"))
    for python in map(str, [*beside, *bundled]):
        if fits(output_of(python, "-c", _PRINT_RELEASE), wanted):
            return [python]
    return None


def apt_get(*arguments: str) -> bool:
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    if not all(map(shutil.which, [*as_root, "apt-get"])):
        return False
    command = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", *arguments]
    return subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0


def apt_install(*packages: str) -> bool:
    print(f"Installing {', '.join(packages)} ...", file=sys.stderr)
    return apt_get("install", "-y", "--no-install-recommends", *packages)


def debian_python(wanted: str) -> list[str] | None:
    if shutil.which("qgis") or not apt_get("update"):
        return None
    offered = re.search(r"^Version: (.*)", output_of("apt-cache", "show", "qgis") or "", re.M)
    if offered and fits(offered[1], wanted) and apt_install(*DEBIAN_PACKAGES):
        return machine_python(wanted)
    return None


def conda_manager() -> str | None:
    return next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)


def conda_create(prefix: Path, *packages: str) -> bool:
    manager = conda_manager()
    if manager is None:
        return False
    print(f"Installing {', '.join(packages)} from conda-forge into {prefix} ...", file=sys.stderr)
    shutil.rmtree(prefix, ignore_errors=True)
    options = ["-q", "-y", "-p", str(prefix), "--override-channels", "-c", "conda-forge"]
    return subprocess.run([manager, "create", *options, *packages]).returncode == 0


def pip_install(folder: Path, python_version: str, *arguments: str) -> None:
    """Wheels for another Python than this one."""
    options = ["--target", str(folder), "--python-version", python_version, "--only-binary=:all:"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *options, *arguments], check=True)


def conda_python(wanted: str, install: bool) -> list[str] | None:
    manager = conda_manager()
    release = CONDA_RELEASE if wanted == "any" else wanted
    prefix = ENVIRONMENTS / f"qgis-{release}"
    finished = prefix / "installed"
    if install and not finished.exists() and conda_create(prefix, f"qgis={release}", "scipy"):
        finished.touch()
    # This QGIS imports only in an activated environment.
    return [manager, "run", "-p", str(prefix), "python"] if manager and finished.exists() else None


def lend_pytest(python: list[str]) -> None:
    """Puts pytest on the path without changing the machine's QGIS."""
    if output_of(*python, "-c", "import pytest") is not None:
        return
    version = (
        output_of(*python, "-c", "import sys; print('%d.%d' % sys.version_info[:2])") or ""
    ).strip()
    folder = ENVIRONMENTS / f"pytest-{version}"
    if not folder.exists():
        pip_install(folder, version, "pytest")
    earlier = os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [earlier, str(folder)]))


def main(wanted: str, *arguments: str) -> int:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    python = (
        machine_python(wanted)
        or conda_python(wanted, install=False)
        or debian_python(wanted)
        or conda_python(wanted, install=True)
    )
    if python is None:
        sys.exit(
            f"QGIS ({wanted} release from 3.22) was not found and could not be installed. Install "
            "QGIS, or micromamba or conda, and try again."
        )
    if output_of(*python, "-c", "import scipy") is None and not (
        apt_get("update") and apt_install("python3-scipy")
    ):
        sys.exit(f"QGIS's Python lacks scipy. Run: {' '.join(python)} -m pip install scipy")
    if "pytest" in arguments:
        lend_pytest(python)
    return subprocess.run([*python, *arguments]).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
