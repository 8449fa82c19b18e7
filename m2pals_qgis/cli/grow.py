"""m2pals grow"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.grow import grow_areas
from ..settings.labels import GROW_SETTINGS
from .arguments import add_label_outputs, add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("raster", metavar="RASTER", help="The image.")
    parser.add_argument(
        "--areas", required=True, metavar="FILE", help="Small areas, each of one named material."
    )
    add_label_outputs(parser)
    add_settings(parser, GROW_SETTINGS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return grow_areas(
        arguments.raster,
        arguments.areas,
        arguments.out,
        polygons=arguments.polygons,
        feedback=feedback,
        **settings_in(arguments, GROW_SETTINGS),
    ).files.values()
