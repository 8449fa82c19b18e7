"""m2pals assess"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.assess import assess
from ..settings.fractions import ASSESS_OUTPUTS, AssessSettings
from .arguments import add_outputs, add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fractions", metavar="FRACTIONS", help="A run's fractions.tif.")
    parser.add_argument(
        "--reference",
        required=True,
        metavar="FILE",
        help="A raster of fractions or classes, or polygons or points with a class or fractions.",
    )
    add_outputs(parser, ASSESS_OUTPUTS)
    add_settings(parser, [AssessSettings])


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    settings = settings_in(arguments, [AssessSettings])
    inputs = arguments.fractions, arguments.reference
    return assess(*inputs, arguments.out, feedback=feedback, **settings).files.values()
