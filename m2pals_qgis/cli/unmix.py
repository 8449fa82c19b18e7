"""m2pals unmix"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.unmix import unmix
from ..settings.jobs import UNMIX_SETTINGS
from ..settings.outputs import UNMIX_OUTPUTS
from .arguments import add_outputs, add_settings, settings_in
from .scenes import add_scenes, run_on_scenes


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenes(parser, "Endmembers are chosen on the first, and used for all.")
    for flag, meaning in (
        ("--areas", "Polygons or points; 'FILE|layername=NAME' picks one layer."),
        ("--library", "A spectral library, or a folder of spectra."),
    ):
        parser.add_argument(
            flag, action="append", default=[], metavar="FILE", help=f"{meaning} Repeatable."
        )
    add_outputs(parser, UNMIX_OUTPUTS)
    add_settings(parser, UNMIX_SETTINGS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return run_on_scenes(
        unmix,
        arguments,
        feedback,
        areas=arguments.areas,
        libraries=arguments.library,
        **settings_in(arguments, UNMIX_SETTINGS),
    )
