"""The settings and outputs of a series of dates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .declaration import Settings, setting
from .files import FileSettings
from .image import ImageSettings
from .library import LibrarySettings
from .model import ModelSettings
from .options import OptionSettings, PixelCountSettings
from .outputs import Output
from .types import Texts

SERIES_OUTPUTS = (
    Output("table", "TABLE", "series.csv", "Table of all dates"),
    Output("report", "REPORT", "series.html", "Charts"),
    Output("median", "MEDIAN", "median.tif", "Each material's median fraction", False),
    Output("trend", "TREND", "trend.tif", "Each material's change a year", False),
)


@dataclass(frozen=True)
class DateSettings(Settings):
    dates: Texts | Mapping[str, object] = setting(
        "list",
        "Dates",
        "For images whose metadata and name give no clear date: NAME=DATE, such as "
        "spring.tif=2020-04-18; autumn.tif=2020-10-02. Or a date for each image, in their order.",
        (),
        metavar="NAME=DATE",
        flag="--date",
        advanced=False,
    )


@dataclass(frozen=True)
class SeriesSettings(
    DateSettings,
    ModelSettings,
    OptionSettings,
    PixelCountSettings,
    LibrarySettings,
    ImageSettings,
    FileSettings,
):
    pass
