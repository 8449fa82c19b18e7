"""m2pals zonal"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.zonal import zonal_fractions
from ..settings.fractions import ZONAL_OUTPUTS, ZonalSettings
from .arguments import add_outputs, add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fractions", metavar="FRACTIONS", help="A run's fractions.tif.")
    parser.add_argument("--zones", required=True, metavar="FILE", help="Polygons.")
    add_outputs(parser, ZONAL_OUTPUTS)
    add_settings(parser, [ZonalSettings])


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    inputs = arguments.fractions, arguments.zones
    settings = settings_in(arguments, [ZonalSettings])
    return zonal_fractions(*inputs, arguments.out, feedback=feedback, **settings).files.values()
