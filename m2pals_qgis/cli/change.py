"""m2pals change"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.change import fraction_change
from ..settings.fractions import CHANGE_OUTPUTS
from .arguments import add_outputs


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("before", metavar="BEFORE", help="The earlier date's fractions.tif.")
    parser.add_argument("after", metavar="AFTER", help="The later date's fractions.tif.")
    add_outputs(parser, CHANGE_OUTPUTS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    dates = arguments.before, arguments.after
    return fraction_change(*dates, arguments.out, feedback=feedback).values()
