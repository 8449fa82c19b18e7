"""How endmembers are found without dictionaries."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.choices import METHODS, SEARCHES
from .declaration import Settings, setting
from .image import ImageSettings


@dataclass(frozen=True)
class ExtractionSettings(Settings):
    total: int = setting(
        "integer",
        "Number of endmembers",
        "As many as the image has materials.",
        6,
        minimum=1,
        metavar="R",
        advanced=False,
    )
    method: str = setting(
        "choice",
        "Method",
        "mpnals searches for the best fit. The others look for the most extreme pixels.",
        "mpnals",
        choices=METHODS,
        advanced=False,
    )
    search: str = setting(
        "choice",
        "Search of mpnals",
        "thorough improves on the published loop; paper is that loop alone.",
        "thorough",
        choices=SEARCHES,
    )


@dataclass(frozen=True)
class ExtractSettings(ExtractionSettings, ImageSettings):
    pass


EXTRACT_SETTINGS = ExtractSettings.groups()
