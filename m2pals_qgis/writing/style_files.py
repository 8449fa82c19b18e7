"""Styles beside results. QGIS loads them whenever it opens the file, also without the plugin."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..report.axes import Axis
from ..report.markup import Markup, tag
from .colour_view import write_colour_view
from .colours import channels

# Brown for loss and teal for gain, which colour-blind readers tell apart.
_CHANGE = {-0.5: "#8c510a", -0.25: "#d8b365", 0.0: "#f5f5f5", 0.25: "#5ab4ac", 0.5: "#01665e"}
_ZONE_CLASSES = 7
_NARROWEST_SHARES = 0.01


def write_fraction_styles(fractions: str | os.PathLike, colours: Mapping[str, str]) -> None:
    """For a closed raster: its first material in its colour, and a view that mixes all."""
    write_colour_view(fractions, colours)
    stops = [(0, "#000000", "0 %"), (1, next(iter(colours.values())), "100 %")]
    _write_beside(fractions, _ramp_style(stops, continuous=False))


def write_change_style(change: str | os.PathLike, scale: float = 1) -> None:
    stops = [(scale * value, colour, f"{scale * value:+g}") for value, colour in _CHANGE.items()]
    _write_beside(change, _ramp_style(stops, continuous=True))


def write_zone_style(
    zones: str | os.PathLike, material: str, field: str, shares: Sequence[float | None], colour: str
) -> None:
    _write_beside(zones, zone_style(material, field, shares, colour))


def zone_style(material: str, field: str, shares: Sequence[float | None], colour: str) -> Markup:
    """Zones from pale to `colour`, in classes of round steps over the `shares` that occur."""
    bounds = _round_bounds([share for share in shares if share is not None])
    # A pale material would not tell its classes apart.
    darkest = np.multiply(channels(colour), min(1, 150 / max(sum(channels(colour)) / 3, 1)))
    strengths = np.linspace(1, 0.1, len(bounds) - 1)[::-1]
    ranges = [
        tag(
            "range",
            lower=repr(low),
            upper=repr(high),
            symbol=at,
            label=f"{100 * low:g} - {100 * high:g} % {material}",
            render="true",
        )
        for at, (low, high) in enumerate(zip(bounds, bounds[1:]))
    ]
    fills = [_fill(at, 255 + (darkest - 255) * each) for at, each in enumerate(strengths)]
    classes = tag("ranges", ranges), tag("symbols", fills)
    renderer = tag("renderer-v2", classes, type="graduatedSymbol", attr=field)
    return _style(renderer)


def _round_bounds(shares: Sequence[float]) -> list[float]:
    low, high = min(shares, default=0.0), max(shares, default=1.0)
    first, second, *_ = Axis("", 0, max(high - low, _NARROWEST_SHARES)).ticks(_ZONE_CLASSES)
    step = second - first
    start = int(np.floor(low / step))
    stop = max(int(np.ceil(high / step - 1e-4)), start + 1)
    bounds = [round(number * step, 10) for number in range(start, stop + 1)]
    # A share of 1.0000001 gets no class of its own, and is still drawn.
    return [min(bounds[0], float(low)), *bounds[1:-1], max(bounds[-1], float(high))]


def _fill(number: int, levels: np.ndarray) -> Markup:
    colour = ",".join(str(round(level)) for level in levels.tolist())
    look = {"color": f"{colour},255", "outline_color": "90,90,90,255", "outline_width": "0.1"}
    options = [tag("Option", type="QString", name=key, value=text) for key, text in look.items()]
    layer = tag("layer", tag("Option", options, type="Map"), class_="SimpleFill", enabled=1)
    return tag("symbol", layer, name=number, type="fill", alpha=1)


def _ramp_style(stops: Sequence[tuple[float, str, str]], continuous: bool) -> Markup:
    """The first band, by (value, colour, label)."""
    low, high = stops[0][0], stops[-1][0]
    shader = tag(
        "colorrampshader",
        [
            tag("item", value=value, color=colour, alpha=255, label=label)
            for value, colour, label in stops
        ],
        tag("rampLegendSettings", useContinuousLegend=int(continuous), orientation=2),
        colorRampType="INTERPOLATED",
        clip=0,
        minimumValue=low,
        maximumValue=high,
        labelPrecision=2,
    )
    renderer = tag(
        "rasterrenderer",
        tag("rastershader", shader),
        type="singlebandpseudocolor",
        band=1,
        opacity=1,
        classificationMin=low,
        classificationMax=high,
    )
    return _style(tag("pipe", renderer))


def _style(renderer: Markup) -> Markup:
    return tag("qgis", renderer, version="3.22.0", styleCategories="Symbology")


def _write_beside(path: str | os.PathLike, style: Markup) -> None:
    Path(path).with_suffix(".qml").write_text(style, encoding="utf-8", errors="replace")
