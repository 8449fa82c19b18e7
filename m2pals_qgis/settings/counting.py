"""The settings and outputs of estimating the number of materials."""

from __future__ import annotations

from dataclasses import dataclass

from .declaration import Settings, setting
from .image import ImageSettings
from .outputs import Output

COUNT_OUTPUTS = (
    Output("table", "OUTPUT", "errors.csv", "Error by number of endmembers"),
    Output("report", "REPORT", "count.html", "Report"),
)


@dataclass(frozen=True)
class ErrorCurveSettings(Settings):
    max_total: int = setting(
        "integer",
        "Most endmembers to try",
        "The error is measured from one endmember up to this many, and at most 40.",
        12,
        minimum=1,
        maximum=40,
        metavar="R",
        advanced=False,
    )


@dataclass(frozen=True)
class CountSettings(ErrorCurveSettings, ImageSettings):
    pass


COUNT_SETTINGS = CountSettings.groups()
