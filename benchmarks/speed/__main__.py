"""Prints the tables of docs/speed.md. Without --all, the default parts end at preview."""

from __future__ import annotations

import argparse
import platform
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy

from m2pals_qgis.geo.backend import backend
from m2pals_qgis.geo.threads import thread_count

from ..parts import parse_parts
from .bench import Bench
from .everyday import cover, library, materials, memory, mosaic, preview, sentinel
from .files import growth, layouts, otb, scenes
from .solver import solver
from .waiting import cancel, start

EVERYDAY = (solver, sentinel, materials, cover, library, mosaic, memory, preview)
FURTHER = (layouts, otb, growth, cancel, start, scenes)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "--qgis", metavar="PYTHON", help="Run the commands in this Python of a QGIS."
    )
    parser.add_argument(
        "--repeats",
        type=int,
        default=2,
        help="Of gdal_translate and the slow parts.",
    )
    parser.add_argument("--folder", help="For up to 10 GB of scratch files.")
    parser.add_argument("--side", type=int, default=5500, help="Of the ten-band scene, in pixels.")
    parser.add_argument("--all", action="store_true", help="Add the slow parts, from layouts on.")
    parts, arguments = parse_parts(parser, EVERYDAY + FURTHER)
    if not (arguments.parts or arguments.all):
        parts = list(EVERYDAY)
    print(_machine(), end="\n\n")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        bench = Bench(Path(folder).resolve(), arguments.repeats, arguments.qgis, arguments.side)
        bench.warm_up()
        for part in parts:
            started = time.perf_counter()
            print(f"## {part.__doc__}\n")
            part(bench)
            print(f"({part.__name__}: {time.perf_counter() - started:.0f} s)\n", flush=True)


def _machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{thread_count()} cores of {(processor or [platform.machine()])[0]}; Python "
        f"{platform.python_version()}, numpy {np.__version__}, scipy {scipy.__version__}, GDAL "
        f"{backend().gdal_version()}."
    )


if __name__ == "__main__":
    main()
