"""m2pals open"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.open_image import open_image
from ..settings.image import OpenSettings
from .arguments import add_settings, settings_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="A product's folder, archive or metadata file, or band files, or tiles.",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="A VRT (.vrt), which copies nothing, or a GeoTIFF (.tif) for a copy.",
    )
    add_settings(parser, [OpenSettings])


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    settings = settings_in(arguments, [OpenSettings])
    return [open_image(arguments.paths, arguments.out, feedback=feedback, **settings)]
