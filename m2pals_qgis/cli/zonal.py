"""m2pals zonal"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.zonal import zonal_fractions
from ..settings.fractions import ZONAL_OUTPUTS
from .arguments import add_outputs


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fractions", metavar="FRACTIONS", help="A run's fractions.tif.")
    parser.add_argument("--zones", required=True, metavar="FILE", help="Polygons.")
    add_outputs(parser, ZONAL_OUTPUTS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    inputs = arguments.fractions, arguments.zones
    return zonal_fractions(*inputs, arguments.out, feedback=feedback).files.values()
