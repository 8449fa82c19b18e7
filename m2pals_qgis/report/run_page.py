"""report.html: the page of an unmixing run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .content import NamedMap, RunContent
from .map_figures import HATCHING, blend_figure, fraction_figure, heat_figure, image_figure
from .markup import Markup, counted, percent, table, tag
from .option_section import option_section
from .page import file_name, provenance, remark, section, verdict, write_page
from .pictures import named_swatch
from .plots_section import plots_section, plots_summary
from .spectra_plot import Line, SpectraPlot, line_key

_MOST_CARDS = 48
_MOST_LINES_TOGETHER = 24
_MOST_LINES_IN_A_LEGEND = 8


def write_run_page(path: str, content: RunContent) -> None:
    record = content.record
    plot = SpectraPlot(content.wavelengths, content.good, content.quantity)
    lines = _lines(content)
    means = _mean_fractions(content.thumbnails.fractions)
    write_page(
        path,
        "Unmixing report",
        file_name(record["inputs"]["raster"]),
        HATCHING,
        _verdict(content),
        plots_section(record),
        _maps(content, means),
        _materials(content, means, plot, lines),
        _endmembers(record, plot, lines),
        option_section(content),
        provenance(record),
    )


def _mean_fractions(fractions: np.ndarray) -> np.ndarray:
    known = fractions[:, np.isfinite(fractions).all(axis=0)]
    return known.mean(axis=1, dtype=float) if known.size else np.full(len(fractions), np.nan)


def _lines(content: RunContent) -> dict[str, list[Line]]:
    """Each material's endmembers. Shade has none."""
    colours = content.record["colours"]
    lines: dict[str, list[Line]] = {material: [] for material in colours}
    for endmember, spectrum in zip(content.record["endmembers"], content.spectra):
        if spectrum[content.good].any():
            own = lines[endmember["material"]]
            own.append(Line(endmember["name"], spectrum, colours[endmember["material"]], len(own)))
    return lines


def _verdict(content: RunContent) -> Markup:
    record = content.record
    advice = [each["message"] for each in record["advice"]]
    error = percent(record["relative_error"], 2)
    summary = (
        f"The mixtures differ from the image by {error} of its signal. A close fit does not prove "
        "that the names are right: look at the maps and spectra below, and compare the fractions "
        "with a reference where there is one."
    )
    leading = {}
    if plots := record.get("plots"):
        summary = f"{plots_summary(plots)} {summary}"
        leading["cross-validated error"] = f"{plots['mae']:.3f}"
    elif "expected_error" in (cover := record.get("cover", {})):
        summary = f"{cover['summary']} {summary}"
        leading["expected error of a fraction"] = f"{cover['expected_error']:.2f}"
    figures = {
        **leading,
        "relative error": error,
        "pixels unmixed": f"{record['pixels_unmixed']:,}",
        "materials": str(len(record["colours"])),
        "endmembers": str(len(record["endmembers"])),
        "bands used": f"{np.count_nonzero(content.good)} of {len(content.good)}",
    }
    return verdict(summary, list(dict.fromkeys([*advice, *record["warnings"]])), figures)


def _maps(content: RunContent, means: np.ndarray) -> Markup:
    thumbnails = content.thumbnails
    residual = NamedMap("Residual", f"RMSE, {content.quantity.lower()}", thumbnails.residual)
    figures = [
        image_figure(content),
        blend_figure(thumbnails, content.record["colours"], means),
        heat_figure(residual, thumbnails, "Dark patches fit badly: a material may be missing."),
    ]
    row, col, height, width = thumbnails.frame
    shown = f"Rows {row:,} to {row + height - 1:,} and columns {col:,} to {col + width - 1:,}. "
    if thumbnails.step > 1:
        shown += f"Maps and mean fractions use one row and column in {thumbnails.step}. "
    return section("Maps", tag("div", figures, class_="row"), remark(shown, "Hatching is nodata."))


def _materials(
    content: RunContent, means: np.ndarray, plot: SpectraPlot, lines: Mapping[str, list[Line]]
) -> Markup:
    cards, colours = [], list(content.record["colours"].items())
    for at in np.sort(np.argsort(-np.nan_to_num(means), kind="stable")[:_MOST_CARDS]):
        material, colour = colours[at]
        own, dictionary = lines[material], content.dictionaries.get(material)
        facts = [f"mean {percent(means[at])}"] if np.isfinite(means[at]) else []
        facts.append(counted(len(own), "endmember"))
        if dictionary is not None and len(dictionary) > 1:
            facts[-1] += " from " + _offered(content.record, material)
        else:
            dictionary = None
        many = len(own) > _MOST_LINES_IN_A_LEGEND
        drawn = [line._replace(style=0) for line in own] if many else own
        spectra = tag(
            "figure",
            plot.draw(drawn, (300, 200), dictionary),
            None if many else tag("div", [line_key(line) for line in own], class_="legend"),
            class_="crowded" if many else None,
        )
        fractions = content.thumbnails.fractions[at]
        pair = [fraction_figure(material, colour, fractions, content.thumbnails), spectra]
        title = tag("h3", named_swatch(material, colour), tag("small", " \u00b7 ".join(facts)))
        cards.append(tag("div", title, tag("div", pair, class_="pair"), class_="card"))
    shading = (
        "Shading is the spread of the spectra that the endmembers were chosen from: the middle "
        "half, and the 5th to 95th percentile. A pure pixel often lies at its edge. "
    )
    shown = f"The {len(cards)} most plentiful of {len(colours):,} materials are shown. "
    explanation = remark(
        shown if len(cards) < len(colours) else "",
        shading if content.dictionaries else "",
        "Gaps are bands not used.",
    )
    return section("Fractions and spectra", tag("div", cards, class_="cards"), explanation)


def _offered(record: Mapping[str, Any], material: str) -> str:
    atoms = sum(each["atoms"] for each in record["dictionaries"] if each["material"] == material)
    return f"{atoms:,} spectra"


def _endmembers(
    record: Mapping[str, Any], plot: SpectraPlot, lines: Mapping[str, list[Line]]
) -> Markup:
    together = [line for own in lines.values() for line in own]
    figure = None
    if len(lines) > 1 and len(together) <= _MOST_LINES_TOGETHER:
        keys = tag("div", [line_key(line) for line in together], class_="legend")
        figure = tag("figure", plot.draw(together, (990, 260)), keys)
    numeric = ("Row", "Column", "Pixels using it", "Stability")
    headings = ("No.", "Name", "Material", "Source", *numeric, "Runners-up")
    use = record["options"].get("per_pixel", {}).get("use", {})

    def material(name: str) -> Markup:
        return named_swatch(name, record["colours"].get(name, "#000000"))

    rows = [
        (
            number,
            tag("bdi", each["name"]),
            tag("span", material(each["material"]), class_="unbroken"),
            tag("bdi", each["source"], class_="unbroken"),
            each["row"],
            each["col"],
            percent(use.get(each["name"])),
            percent(each["stability"], 0),
            each["runners_up"],
        )
        for number, each in enumerate(record["endmembers"], 1)
    ]
    stability = (
        "Stability is the share of resamples that pick the same or a near-equal spectrum. A stable "
        "pick can still be the wrong material."
    )
    return section(
        "Endmembers",
        figure,
        table(headings, rows, numeric),
        remark(stability) if any(row[-2] for row in rows) else None,
    )
