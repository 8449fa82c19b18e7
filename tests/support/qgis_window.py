"""Starts the real QGIS window on a virtual display, with a clean profile, and runs a tour in it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from tools.build_zip import build_zip

ROOT = Path(__file__).resolve().parents[2]
# No news feed, font download or check for updates, under the keys of both old and new releases.
OFFLINE = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[qgis]
checkVersion=false
[fonts]
downloadMissingFonts=false
[plugin-manager]
automatically-check-for-updates=false
"""
START = """
import sys
sys.path[:0] = {paths!r}
from support.window_driver import start
start({tour!r}, {folder!r}, {archive!r})
"""


def run_tour(tour, folder, timeout=1500):
    """`tour` is a module with `STEPS`. Gives each step's traceback or None, and QGIS's ending.

    Screenshots are left in `folder`.
    """
    folder = Path(folder)
    settings = folder / "profiles" / "default" / "QGIS" / "QGIS3.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text(OFFLINE)
    script, archive = folder / "start.py", str(build_zip(folder))
    paths = [str(ROOT), str(ROOT / "tests")]
    script.write_text(START.format(paths=paths, tour=tour, folder=str(folder), archive=archive))
    environment = {
        **os.environ,
        # QGIS takes its libraries from the first python3 on the path.
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "QT_QPA_PLATFORM": "xcb",
        "QGIS_CUSTOM_CONFIG_PATH": str(folder),
        "TMPDIR": str(folder),
    }
    environment.pop("QGIS_PLUGINPATH", None)
    display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x1000x24"]
    qgis = ["qgis", "--nologo", "--noversioncheck", "--profiles-path", folder, "--code", script]
    log = folder / "output.txt"
    with log.open("w") as output:
        process = subprocess.Popen(
            [*display, *qgis],
            env=environment,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            process.wait(timeout)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
    outcomes = folder / "outcomes.json"
    steps = json.loads(outcomes.read_text()) if outcomes.exists() else {}
    return steps, subprocess.CompletedProcess(qgis, process.returncode, log.read_text())
