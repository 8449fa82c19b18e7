"""m2pals apply"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.apply import apply_endmembers
from ..settings.jobs import APPLY_SETTINGS
from ..settings.outputs import APPLY_OUTPUTS
from .arguments import add_outputs, add_settings, settings_in
from .scenes import add_scenes, run_on_scenes


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenes(parser, "All use the same endmembers.")
    parser.add_argument(
        "--endmembers", required=True, metavar="CSV", help="An endmember table, or any library."
    )
    add_outputs(parser, APPLY_OUTPUTS)
    add_settings(parser, APPLY_SETTINGS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return run_on_scenes(
        apply_endmembers,
        arguments,
        feedback,
        endmembers=arguments.endmembers,
        **settings_in(arguments, APPLY_SETTINGS),
    )
