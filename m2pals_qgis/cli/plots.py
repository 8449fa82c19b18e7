"""m2pals plots"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.check_plots import check_plots
from ..settings.plots import SampleSettings
from .arguments import add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fractions", metavar="FRACTIONS", help="A run's fractions.tif.")
    parser.add_argument("--out", required=True, metavar="FILE", help="Such as plots.gpkg.")
    add_settings(parser, [SampleSettings])


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    settings = settings_in(arguments, [SampleSettings])
    return [check_plots(arguments.fractions, arguments.out, feedback=feedback, **settings)]
