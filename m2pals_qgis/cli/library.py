"""m2pals library"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.import_library import import_library
from ..settings.library import IMPORT_SETTINGS
from .arguments import add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="Libraries, or folders of them.")
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="An endmember table (.csv), or an ENVI library with its class table (.sli).",
    )
    parser.add_argument("--like", metavar="RASTER", help="Resample to this raster's bands.")
    add_settings(parser, IMPORT_SETTINGS)


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return import_library(
        arguments.files,
        arguments.out,
        like=arguments.like,
        feedback=feedback,
        **settings_in(arguments, IMPORT_SETTINGS),
    )
