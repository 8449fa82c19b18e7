"""m2pals segment"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.segment import segment
from ..settings.labels import SEGMENT_SETTINGS
from .arguments import add_label_outputs, add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("raster", metavar="RASTER", help="The image.")
    add_label_outputs(parser)
    add_settings(parser, SEGMENT_SETTINGS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return segment(
        arguments.raster,
        arguments.out,
        polygons=arguments.polygons,
        feedback=feedback,
        **settings_in(arguments, SEGMENT_SETTINGS),
    ).files.values()
