"""The settings of drawing check plots, and of calibrating a run by plots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .declaration import Settings, setting
from .outputs import Output
from .types import Source, Texts

SAMPLE_OUTPUTS = (Output("plots", "OUTPUT", "plots.gpkg", "Check plots"),)


@dataclass(frozen=True)
class SampleSettings(Settings):
    number: int = setting(
        "integer",
        "Number of plots",
        "Thirty correct most of a map's bias. Four times as many halve the areas' intervals.",
        30,
        minimum=1,
        maximum=100_000,
        metavar="N",
        advanced=False,
    )
    block: int = setting(
        "integer",
        "Side of a plot in pixels",
        "Take 3 where the imagery that you label from may be shifted against the image.",
        1,
        minimum=1,
        maximum=100,
        metavar="PIXELS",
        advanced=False,
    )
    seed: int = setting("integer", "Seed", "Another seed draws other plots.", 0, minimum=0)


@dataclass(frozen=True)
class PlotSettings(Settings):
    plots: Source | None = setting(
        "layer",
        "Plots of known cover",
        "Labelled check plots, field plots, or any reference that Assess reads. They correct the "
        "fractions, and the run states its cross-validated error. With enough of them, no areas "
        "or library are needed.",
        metavar="FILE",
        advanced=False,
    )
    pairs: Texts | Mapping[str, str] = setting(
        "list",
        "Pairs of the plots' names",
        "NAME=MATERIAL where the plots' names differ from the materials', such as roof=impervious.",
        (),
        metavar="NAME=MATERIAL",
        flag="--pair",
    )
    reference_field: str = setting(
        "text",
        "Field with the plots' class",
        "If unset, fields that are named like the materials hold their shares.",
        "",
        metavar="FIELD",
    )
    reference_scale: float | None = setting(
        "number",
        "Full cover in the plots",
        "If unset, 1 or 100 is found from their values.",
        minimum=0,
    )
