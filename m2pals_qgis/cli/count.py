"""m2pals count"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.count import count_endmembers
from ..settings.counting import COUNT_OUTPUTS, COUNT_SETTINGS
from .arguments import add_outputs, add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("raster", metavar="RASTER", help="The image.")
    add_outputs(parser, COUNT_OUTPUTS)
    add_settings(parser, COUNT_SETTINGS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    settings = settings_in(arguments, COUNT_SETTINGS)
    estimate = count_endmembers(arguments.raster, arguments.out, feedback=feedback, **settings)
    return estimate.files.values()
