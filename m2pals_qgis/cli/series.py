"""m2pals series"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..core.errors import UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..jobs.series import unmix_series
from ..mapping.cluster import connected
from ..settings.series import SERIES_OUTPUTS, SeriesSettings
from .arguments import add_outputs, add_settings, settings_in
from .scenes import add_cluster


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "rasters", nargs="+", metavar="RASTER", help="The images or products, or their folder."
    )
    parser.add_argument(
        "--endmembers", required=True, metavar="CSV", help="An endmember table, or any library."
    )
    parser.add_argument(
        "--zones", metavar="FILE", help="Polygons. Without them, the image is one zone."
    )
    parser.add_argument(
        "--masks",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="Each date's cloud mask, or their folder. They are paired by name or by date.",
    )
    parser.get_default("flags")["masks"] = "--masks"
    add_outputs(parser, SERIES_OUTPUTS)
    add_cluster(parser)
    add_settings(parser, SeriesSettings.groups())


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    with connected(arguments.scheduler, arguments.workers) as client:
        series = unmix_series(
            arguments.rasters,
            arguments.endmembers,
            arguments.out,
            zones=arguments.zones,
            masks=arguments.masks,
            also=arguments.also,
            client=client,
            feedback=feedback,
            **settings_in(arguments, SeriesSettings.groups()),
        )
    if series.failures:
        raise UnusableDataError(
            f"These images failed: {listed(list(series.failures))}. The table and the page in "
            f"'{arguments.out}' hold the others, and the same command will keep them."
        )
    return [*series.fractions.values(), *series.files.values()]
