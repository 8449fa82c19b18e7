"""m2pals extract"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.extract import extract_endmembers
from ..settings.extraction import EXTRACT_SETTINGS
from ..settings.outputs import EXTRACT_OUTPUTS
from .arguments import add_outputs, add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("raster", metavar="RASTER", help="The image.")
    add_outputs(parser, EXTRACT_OUTPUTS)
    add_settings(parser, EXTRACT_SETTINGS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return extract_endmembers(
        arguments.raster,
        arguments.out,
        feedback=feedback,
        **settings_in(arguments, EXTRACT_SETTINGS),
    ).files.values()
