"""How endmembers are chosen from the dictionaries."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.choices import DISTANCES, SEARCHES
from .declaration import Settings, setting


@dataclass(frozen=True)
class SearchSettings(Settings):
    total: int | None = setting(
        "integer",
        "Total number of endmembers",
        "Where the counts leave it open. Chosen from the data if unset.",
        minimum=1,
        metavar="R",
    )
    search: str = setting(
        "choice",
        "Search",
        "thorough also checks that each endmember is its area's material; paper is the published "
        "loop alone.",
        "thorough",
        choices=SEARCHES,
    )
    distance: str = setting(
        "choice",
        "Distance",
        "How the published loop compares an estimate with a dictionary's spectra.",
        "inner-product",
        choices=DISTANCES,
    )
