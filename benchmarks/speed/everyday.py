"""Whole commands on real pixels, each beside a peer."""

from __future__ import annotations

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from tests.support.scenes import read_wide_table

from ..tables import print_table
from . import berlin
from .bench import Bench, Run
from .solver import lasso, seconds_a_pixel

_HEADER = ["Run", "Seconds", "Ratio", "CPU seconds", "Ratio", "MB of memory"]


def _cells(label: str, run: Run, peer: Run) -> list[str]:
    wall = f"{run.seconds:.1f}", f"{run.seconds / peer.seconds:.1f}"
    processor = f"{run.cpu_seconds:.1f}", f"{run.cpu_seconds / peer.cpu_seconds:.1f}"
    return [label, *wall, *processor, f"{run.megabytes:.0f}"]


def _apply(bench: Bench, raster: Path, *flags: str, table: Path | None = None) -> Run:
    return bench.job("apply", raster, "--endmembers", table or raster.with_suffix(".csv"), *flags)


def sentinel(bench: Bench) -> None:
    """Apply with four endmembers on 10 bands of tiled uint16, beside gdal_translate."""
    raster = bench.folder / "tiled.tif"
    berlin.write_repeated(raster, bench.side, berlin.sentinel_bands(), tiled=True)
    os.sync()  # or the disk would be busy with it during the runs
    peer = bench.best("gdal_translate", "-q", "-ot", "Float32", raster, bench.out / "copy.tif")
    rows = [[*_cells("`gdal_translate -ot Float32`", peer, peer), bench.written()]]
    for flags in ("", "--compression zstd", "--compression none", "--data-type int16"):
        run = _apply(bench, raster, *flags.split())
        rows.append([*_cells(f"`{f'apply {flags}'.strip()}`", run, peer), bench.written()])
    print(f"{bench.side:,} pixels a side.\n")
    print_table([*_HEADER, "MB written"], rows)
    raster.unlink()


def materials(bench: Bench) -> None:
    """Unmix on Berlin with many materials, beside few."""
    spectra = read_wide_table(berlin.LIBRARY)[1]
    table = berlin.write_table(bench.folder / "75.csv", spectra, berlin.wavelengths().tolist())
    boxes = [berlin.write_boxes(bench.folder / f"{count}.json", count) for count in (6, 60)]
    three, whole, six, sixty = (
        bench.job("unmix", berlin.IMAGE, *source)
        for source in (
            ("--areas", berlin.THREE_AREAS),
            ("--library", table),
            *(("--areas", each) for each in boxes),
        )
    )
    rows = [
        _cells("3 materials from areas", three, three),
        _cells("75 materials of one spectrum each", whole, three),
        _cells("6 drawn materials", six, six),
        _cells("60 drawn materials", sixty, six),
    ]
    print_table(_HEADER, rows)


def cover(bench: Bench) -> None:
    """Unmix from three areas on 10 bands, with the cover model beside the linear fractions."""
    side = bench.side // 2
    raster = berlin.write_repeated(
        bench.folder / "cover.tif", side, berlin.sentinel_bands(), tiled=True
    )
    runs = {
        name: bench.job("unmix", raster, "--areas", berlin.THREE_AREAS, "--cover", name)
        for name in ("linear", "adaptive")
    }
    print(f"{side:,} pixels a side.\n")
    print_table(
        _HEADER, (_cells(f"`--cover {name}`", run, runs["linear"]) for name, run in runs.items())
    )
    raster.unlink()


def library(bench: Bench) -> None:
    """Apply with 3,725 spectra on Berlin, from file to files, beside SPAMS in memory."""
    from threadpoolctl import threadpool_limits

    spectra, pixels = berlin.large_library(3725), berlin.pixels()
    table = berlin.write_table(bench.folder / "large.csv", spectra, berlin.wavelengths().tolist())
    with threadpool_limits(1):
        seconds = seconds_a_pixel(lasso(spectra), pixels) * len(pixels)
    peer = Run(seconds, seconds, 0, 0, "")
    run = _apply(bench, berlin.IMAGE, table=table)
    rows = [
        [*_cells("SPAMS's positive `lasso`", peer, peer)[:-1], ""],
        _cells("`apply`", run, peer),
    ]
    print_table(_HEADER, rows)


def mosaic(bench: Bench) -> None:
    """Apply on the same 3,200 x 3,200 x 10 pixels as a VRT of 100 files and of 1,024."""
    whole = berlin.write_repeated(bench.folder / "whole.tif", 3200, berlin.sentinel_bands())
    runs = {}
    for across in (10, 32):
        vrt = _cut_into_files(whole, bench.folder / "mosaic", across)
        runs[f"{across**2:,} files"] = _apply(bench, vrt, table=whole.with_suffix(".csv"))
        shutil.rmtree(vrt.parent)
    print_table(_HEADER, (_cells(label, run, runs["100 files"]) for label, run in runs.items()))
    whole.unlink()


def _cut_into_files(whole: Path, folder: Path, across: int) -> Path:
    folder.mkdir()
    with rasterio.open(whole) as source:
        side = source.width // across
        for row, col in np.ndindex(across, across):
            window = Window(col * side, row * side, side, side)
            place = {"height": side, "width": side, "transform": source.window_transform(window)}
            with rasterio.open(
                folder / f"{row}_{col}.tif", "w", **{**source.meta, **place}
            ) as tile:
                tile.write(source.read(window=window))
    subprocess.run(["gdalbuildvrt", "-q", folder / "all.vrt", *folder.glob("*.tif")], check=True)
    return folder / "all.vrt"


def memory(bench: Bench) -> None:
    """Apply on files that are hard on the memory."""
    one_strip = {"compress": "deflate", "zlevel": 1, "blockysize": 1000}
    rows = []
    for label, side, bands, options in (
        ("1,000 x 1,000 x 224 in one compressed strip", 1000, 224, one_strip),
        ("300 x 300 x 2,000", 300, 2000, {}),
    ):
        raster = bench.folder / "hard.tif"
        with rasterio.Env(GDAL_CACHEMAX=2**30):  # so that the strip is written once
            berlin.write_repeated(raster, side, np.linspace(0, 176, bands), **options)
        run = _apply(bench, raster)
        rows.append(
            [
                label,
                f"{raster.stat().st_size / 1e6:.0f}",
                f"{run.seconds:.1f}",
                f"{run.megabytes:.0f}",
            ]
        )
        raster.unlink()
    print_table(["Image", "MB on disk", "Seconds", "MB of memory"], rows)


def preview(bench: Bench) -> None:
    """The panel's preview on Berlin after one area is edited, beside the first."""
    run = bench.once(bench.python, "-m", "benchmarks.preview", berlin.IMAGE, berlin.THREE_AREAS)
    print(run.output.partition("\n")[2])
