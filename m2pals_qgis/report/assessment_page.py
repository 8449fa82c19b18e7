"""assessment.html: errors by material, with scatter plots."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.agreement import MOST_KEPT, Agreement, Errors, errors_of
from ..core.survey.areas import Area
from .assessment_parts import areas_section, confusion_section, error_maps
from .axes import Axis, Frame
from .markup import Markup, counted, table, tag
from .page import provenance, remark, section, verdict, write_page
from .pictures import is_pale, legend, named_swatch, ramp_picture, safe_colour

_HEADINGS = (
    *("Material", "n", "RMSE", "MAE", "Bias", "r", "Mean mapped", "Mean reference"),
    *("R\u00b2", "Slope"),
)
_FRAME = Frame(
    Axis("Reference fraction", -0.03, 1.03), Axis("Mapped fraction", -0.03, 1.03), 300, 280
)


class Findings(NamedTuple):
    """`unit` is what was compared. Without `areas`, `why_no_areas` gives the reason."""

    agreements: Mapping[str, Agreement]
    unit: str
    sketch: np.ndarray
    confusion: np.ndarray
    areas: Mapping[str, Area]
    why_no_areas: str


def write_assessment_page(path: str, record: Mapping[str, Any], findings: Findings) -> None:
    """`record` holds what `provenance` shows, and `warnings` and `colours`."""
    agreements, unit = findings.agreements, findings.unit
    errors = {name: errors_of([each]) for name, each in agreements.items()}
    overall, colours = errors_of(list(agreements.values())), record["colours"]
    rows = [(named_swatch(name, colours[name]), *_cells(each)) for name, each in errors.items()]
    figures = {
        "RMSE": f"{overall.rmse:.3f}",
        "mean absolute error": f"{overall.mae:.3f}",
        f"{unit}s compared": f"{max(each.n for each in errors.values()):,}",
        "materials compared": f"{len(errors)} of {len(colours)}",
    }
    plots = [
        _scatter(name, colours[name], agreements[name], each, unit)
        for name, each in errors.items()
        if each.n
    ]
    write_page(
        path,
        "Assessment",
        "{fractions} against {reference}".format(**record["inputs"]),
        verdict(_summary(errors, overall), record["warnings"], figures),
        section(
            "Errors by material",
            table(_HEADINGS, [*rows, (tag("b", "All"), *_cells(overall))], _HEADINGS[1:]),
            remark(
                "Errors are in fractions, from 0 to 1. Bias is mapped minus reference, so above 0 "
                "the map shows too much. r is Pearson's correlation. R\u00b2 is 1 for a perfect "
                "map, and 0 for one that is no better than the reference's mean. A slope below 1 "
                "draws high and low cover toward the middle.",
                " Each plot counts by the ground that it stands for." if findings.areas else None,
            ),
        ),
        areas_section(findings.areas, findings.why_no_areas, colours),
        section(
            "Mapped against reference",
            tag("div", plots, class_="row"),
            remark(
                "On the dashed line the two agree. Values beyond 0 and 1 are drawn at the edge."
            ),
        ),
        error_maps(findings.sketch, list(errors), colours),
        confusion_section(findings.confusion, list(errors), colours),
        provenance(record),
    )


def _summary(errors: Mapping[str, Errors], overall: Errors) -> str:
    name = max((name for name in errors if errors[name].n), key=lambda name: errors[name].rmse)
    worst = errors[name]
    return (
        f"A mapped fraction is off by {overall.mae:.3f} on average. The largest error is that of "
        f"'{name}', with an RMSE of {worst.rmse:.3f}: its mean is {worst.mean_mapped:.3f} in the "
        f"map and {worst.mean_reference:.3f} in the reference."
    )


def _cells(errors: Errors) -> list[str]:
    signs = ["+" if field == "bias" else "" for field in errors.COLUMNS]
    return [f"{errors.n:,}"] + [
        f"{round(value, 3) + 0.0:{sign}.3f}" if math.isfinite(value) else ""
        for value, sign in zip(errors.row()[1:], signs[1:])
    ]


def _scatter(name: str, colour: str, agreement: Agreement, errors: Errors, unit: str) -> Markup:
    """A dot for each pair where they are few, and else their density."""
    key = None
    if errors.n <= MOST_KEPT:
        mapped, reference = np.clip(agreement.kept, 0, 1)
        ink = "#1d2733" if is_pale(colour) else safe_colour(colour)
        dots = [tag("path", d=f"M{point}h0") for point in _FRAME.points(reference, mapped)]
        marks = tag("g", dots, stroke=ink, stroke_opacity=0.55, class_="dots")
    else:
        counts, ramp = agreement.density[::-1], ("#d9dee4", safe_colour(colour), "#111111")
        top = max(int(counts.max()), 2)
        picture = ramp_picture(np.log(np.where(counts, counts, np.nan)), math.log(top), ramp)
        (left, right), (bottom, upper) = _FRAME.x(np.arange(2)), _FRAME.y(np.arange(2))
        marks = tag(
            "image", href=picture, x=left, y=upper, width=right - left, height=bottom - upper
        )
        key = legend(ramp, "1", f"{unit}s in a cell, log scale", f"{top:,}")
    ends = _FRAME.points(np.arange(2), np.arange(2))
    diagonal = tag("path", d=f"M{' '.join(ends)}", class_="diagonal")
    facts = tag("small", f"RMSE {errors.rmse:.3f} \u00b7 {counted(errors.n, unit)}")
    plot = _FRAME.drawn(f"Mapped against reference fractions of {name}", marks, diagonal)
    return tag("figure", tag("h3", named_swatch(name, colour), facts), plot, key)
