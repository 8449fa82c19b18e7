"""The settings and outputs of the jobs that work on a run's fractions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .declaration import Settings, setting
from .outputs import Output
from .types import Source, Texts

ASSESS_OUTPUTS = (
    Output("table", "OUTPUT", "assessment.csv", "Errors by material"),
    Output("report", "REPORT", "assessment.html", "Report"),
    Output("errors", "ERRORS", "errors.tif", "Error map"),
    Output("confusion", "CONFUSION", "confusion.csv", "Confusion of dominant materials"),
)
ZONAL_OUTPUTS = (
    Output("layer", "OUTPUT", "zonal.gpkg", "Zones with areas"),
    Output("table", "TABLE", "zonal.csv", "Table of areas"),
)
CHANGE_OUTPUTS = (Output("change", "OUTPUT", "change.tif", "Change of fractions"),)


@dataclass(frozen=True)
class AssessSettings(Settings):
    reference_field: str = setting(
        "text",
        "Field with the class",
        "For polygons, points or a class raster's table. If unset, fields that are named like the "
        "materials hold fractions; without those, the field that names most materials is used.",
        "",
        metavar="FIELD",
        advanced=False,
    )
    pairs: Texts | Mapping[str, str] = setting(
        "list",
        "Pairs of names",
        "REFERENCE=MATERIAL where the names differ, such as roof=impervious; band 1=soil; 3=tree. "
        "Several may go to one material. With nothing after the = a class is left out.",
        (),
        metavar="REFERENCE=MATERIAL",
        flag="--pair",
        advanced=False,
    )
    min_cover: float = setting(
        "number",
        "Least cover",
        "The share of a pixel that the reference must cover, or of a plot that must have data.",
        0.95,
        minimum=0,
        maximum=1,
        metavar="SHARE",
    )
    reference_scale: float | None = setting(
        "number",
        "Reference scale",
        "The reference's value for full cover. If unset, 1 or 100 is found from its values.",
        minimum=0,
    )


@dataclass(frozen=True)
class ZonalSettings(Settings):
    plots: Source | None = setting(
        "layer",
        "Labelled check plots",
        "They add areas without the map's bias, and 95 % intervals, to each zone that holds ten "
        "or more of them.",
        metavar="FILE",
        advanced=False,
    )
    pairs: Texts | Mapping[str, str] = setting(
        "list",
        "Pairs of the plots' names",
        "NAME=MATERIAL where the plots' fields differ from the materials' names.",
        (),
        metavar="NAME=MATERIAL",
        flag="--pair",
    )
