"""Whole commands, from a file to files."""

from __future__ import annotations

import shutil
from collections.abc import Iterator

import numpy as np
import rasterio

from ..tables import print_table
from .bench import Bench, Run
from .scenes import LAYOUTS, SCALE, SceneFiles, real_spectra

_BESIDE_FLOOR = ["floor, s", "apply, s", "ratio", "MB"]


def layouts(bench: Bench) -> None:
    """Apply on 2,000 x 2,000 x 162 in each layout, beside the floor."""

    def row(layout: str) -> Iterator[str]:
        with bench.scene(2000, 162, layout) as scene:
            yield layout
            read = 0
            for python in bench.pythons.values():
                floors, runs = [], []
                for _ in range(bench.repeats):
                    floor = bench.once(python, "-m", "benchmarks.speed.floor", scene.raster)
                    floors.append(float(floor.output))
                    runs.append(bench.once(*bench.apply(scene, python)))
                floor_seconds, seconds = min(floors), min(runs).seconds
                yield from (
                    f"{each:.1f}" for each in (floor_seconds, seconds, seconds / floor_seconds)
                )
                yield f"{max(run.megabytes for run in runs):.0f}"
                read = max(read, runs[-1].bytes_read)
            yield f"{read / scene.raster.stat().st_size:.1f}"

    header = [f"{name}: {column}" for name in bench.pythons for column in _BESIDE_FLOOR]
    print_table(
        ["Layout", *header, "Times the file is read"], (list(row(name)) for name in LAYOUTS)
    )


def otb(bench: Bench) -> None:
    """All of unmix on 1,000 x 1,000 x 224, beside Orfeo ToolBox with given endmembers."""
    program = shutil.which("otbcli_HyperspectralUnmixing")
    if not program:
        raise SystemExit("This part needs Orfeo ToolBox: install otb-bin.")
    with bench.scene(1000, 224) as scene:
        given = scene.raster.with_name("endmembers.tif")
        with rasterio.open(scene.raster) as raster:
            profile = {**raster.meta, "height": 1, "width": 6, "dtype": "float32"}
        with rasterio.open(given, "w", **profile) as raster:
            raster.write((real_spectra(6, 224) * SCALE).T[:, None].astype(np.float32))
        inputs = ["-in", scene.raster, "-ie", given, "-ua", "ucls"]
        peer = bench.best(program, *inputs, "-out", bench.out / "otb.tif", "-progress", "0")
        runs = {"Orfeo ToolBox, unconstrained, given endmembers": peer}
        for name, python in bench.pythons.items():
            runs[f"`m2pals unmix` from six areas, {name}"] = bench.best(*bench.unmix(scene, python))
    print_table(["Command", "Seconds", "Ratio", "MB", "Ratio"], _compared(runs, peer))


def growth(bench: Bench) -> None:
    """Ten times the pixels, with 162 bands."""
    runs: dict[str, list[Run]] = {}
    sides = 1000, 3163
    for side in sides:
        with bench.scene(side, 162) as scene:
            for name, python in bench.pythons.items():
                for job in (bench.apply, bench.unmix):
                    label = f"{job.__name__}, {name}"
                    runs.setdefault(label, []).append(bench.best(*job(scene, python)))
    header = ["Command", "1 million pixels, s", "10 million, s", "Ratio"]
    header += ["1 million, MB", "10 million, MB", "Ratio"]
    rows = []
    for label, (small, large) in runs.items():
        _, seconds, slower, megabytes, larger = next(_compared({label: large}, small))
        rows.append(
            [
                label,
                f"{small.seconds:.1f}",
                seconds,
                slower,
                f"{small.megabytes:.0f}",
                megabytes,
                larger,
            ]
        )
    print_table(header, rows)


def scenes(bench: Bench) -> None:
    """Eight scenes of EnMAP's size, 1,200 x 1,200 x 224, in one command."""
    with bench.scene(1200, 224, "envi-bsq") as scene:
        command = bench.apply(scene)
        at = command.index(scene.raster)
        command[at : at + 1] = [_linked(scene, number) for number in range(8)]
        rows = []
        for flags in ([], ["--workers", "2"]):
            run = bench.once(*command, *flags)
            written = sum(file.stat().st_size for file in bench.out.rglob("*"))
            cells = f"{run.seconds / 8:.1f}", f"{run.cpu_seconds / 8:.1f}", f"{written / 8e6:.0f}"
            rows.append([" ".join(flags) or "none", *cells])
    print_table(
        ["Flags", "Seconds a scene", "Processor seconds a scene", "MB written a scene"], rows
    )


def _linked(scene: SceneFiles, number: int) -> object:
    for suffix in (".hdr", scene.raster.suffix):
        link = scene.raster.with_name(f"scene{number}{suffix}")
        link.symlink_to(scene.raster.with_suffix(suffix))
    return link


def _compared(runs: dict[str, Run], base: Run) -> Iterator[list[str]]:
    for label, run in runs.items():
        seconds = f"{run.seconds:.1f}", f"{run.seconds / base.seconds:.2f}"
        yield [label, *seconds, f"{run.megabytes:.0f}", f"{run.megabytes / base.megabytes:.2f}"]
