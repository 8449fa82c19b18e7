"""The parts of assessment.html on areas, on where the errors lie, and on confused materials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..core.survey.areas import Area
from .markup import Markup, percent, table, tag
from .page import remark, section
from .pictures import legend, named_swatch, ramp_picture

# Brown for too little and teal for too much, which colour-blind readers tell apart.
DIVERGING = {-0.5: "#8c510a", -0.25: "#d8b365", 0.0: "#f5f5f5", 0.25: "#5ab4ac", 0.5: "#01665e"}
_MAP_SIDE = 320
_UNITS = (("km\u00b2", 1e6), ("ha", 1e4), ("m\u00b2", 1))


def areas_section(areas: Mapping[str, Area], why_none: str, colours: Mapping[str, str]) -> Markup:
    if not areas:
        return section("Areas", tag("p", f"No area is given with an interval. {why_none}"))
    whole = max(each.whole_m2 for each in areas.values())
    unit, size = next((each for each in _UNITS if whole >= 20 * each[1]), _UNITS[-1])
    headings = ("Material", f"Mapped, {unit}", f"Area, {unit}", "95 % interval", "Share", "95 %")
    rows = [
        (
            named_swatch(name, colours[name]),
            *(f"{value / size:,.1f}" for value in (each.mapped_m2, each.m2)),
            f"{each.low_m2 / size:,.1f} to {each.high_m2 / size:,.1f}",
            percent(each.m2 / whole),
            f"{100 * each.low_m2 / whole:.1f} to {percent(each.high_m2 / whole)}",
        )
        for name, each in areas.items()
    ]
    return section(
        "Areas without the map's bias",
        table(headings, rows, headings[1:]),
        remark(
            "An area is the mapped one plus the mean of label minus map over the stratified random "
            "sample (the model-assisted difference estimator). The interval covers the chance of "
            "the draw, and not a lean that all labels share. Four times the plots halve it."
        ),
    )


def error_maps(sketch: np.ndarray, names: Sequence[str], colours: Mapping[str, str]) -> Markup:
    """`sketch` is (materials, rows, columns)."""
    ramp, top = list(DIVERGING.values()), max(DIVERGING)
    scale = _MAP_SIDE / max(sketch.shape[1:])
    size = {"width": sketch.shape[2] * scale, "height": sketch.shape[1] * scale}
    figures = [
        tag(
            "figure",
            tag("h3", named_swatch(name, colours[name])),
            tag(
                "svg",
                tag("rect", fill="#aab2bc", **size),
                tag("image", href=ramp_picture(errors + top, 2 * top, ramp), **size),
                viewBox="0 0 {width:.5g} {height:.5g}".format(**size),
                class_="map",
                role="img",
                aria_label=f"Errors of {name}",
            ),
            legend(ramp, f"-{top:g}", "mapped minus reference", f"+{top:g}"),
        )
        for name, errors in zip(names, sketch)
    ]
    return section(
        "Where the errors lie",
        tag("div", figures, class_="row"),
        remark("Teal is too much, and brown too little. Nothing was compared in the grey."),
    )


def confusion_section(
    confusion: np.ndarray, names: Sequence[str], colours: Mapping[str, str]
) -> Markup | None:
    """`confusion` holds shares of the compared ground, as (mapped, reference)."""
    if len(names) < 2 or not confusion.any():
        return None
    right = confusion.diagonal()
    users, producers = (
        right / np.where(confusion.any(a), confusion.sum(a), np.nan) for a in (1, 0)
    )
    headings = ("Mapped as", *names, "User's accuracy")
    rows = [
        (named_swatch(name, colours[name]), *map(percent, row), percent(accuracy))
        for name, row, accuracy in zip(names, confusion, users)
    ]
    last = ("Producer's accuracy", *map(percent, producers), tag("b", percent(right.sum())))
    return section(
        "Dominant materials",
        table(headings, [*rows, last], headings[1:]),
        remark(
            "Shares of the compared ground by its largest material, with the reference's in the "
            f"columns. The two agree on {percent(right.sum(), 0)} of it. Ties are left out."
        ),
    )
