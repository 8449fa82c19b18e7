"""What unmix and apply share: one raster or many, here or on a cluster."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, Callable

from ..feedback import Feedback
from ..jobs.many_scenes import run_scenes
from ..mapping.cluster import connected
from ..writing.results import Result


def add_scenes(parser: argparse.ArgumentParser, about_several: str) -> None:
    parser.add_argument(
        "rasters",
        nargs="+",
        metavar="RASTER",
        help=f"The image. Several each get a folder in --out. {about_several}",
    )
    parser.add_argument(
        "--without",
        action="extend",
        type=lambda text: [Path(name.strip()).stem for name in text.split(",")],
        default=[],
        metavar="NAMES",
        help="Outputs to leave out, such as abundances,rmse.",
    )
    add_cluster(parser)


def add_cluster(parser: argparse.ArgumentParser) -> None:
    section = parser.add_argument_group("Dask", "An interrupted run resumes when it is repeated.")
    either = section.add_mutually_exclusive_group()
    either.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    either.add_argument("--workers", type=int, metavar="N", help="Run in N local processes.")


def run_on_scenes(
    function: Callable[..., Result],
    parsed: argparse.Namespace,
    feedback: Feedback,
    **arguments: Any,
) -> list[Path]:
    arguments.update(also=parsed.also, without=parsed.without)
    with connected(parsed.scheduler, parsed.workers) as client:
        return run_scenes(function, parsed.rasters, parsed.out, arguments, feedback, client)
