"""The spectra and the accuracy as SVG pictures, in which names stay text."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ...m2pals_qgis.inputs.names import MATERIAL_FIELDS, name_key
from ...m2pals_qgis.report.markup import Markup, tag
from ...m2pals_qgis.report.spectra_plot import Line, SpectraPlot
from ...m2pals_qgis.spectra.library import Library
from ..mixture_key import picture, shortened
from ..resources import tr
from .facts import ALL_MATERIALS, ErrorRow

_WIDTH, _PLOT_HEIGHT, _ROW = 380, 230, 17
_PLOT_STYLE = tag(
    "style",
    "path{fill:none}.grid{stroke:#e4e4e4}.axis{stroke:#555555}.line{stroke-width:1.5}"
    ".dots{stroke-width:4;stroke-linecap:round}text{text-anchor:middle}.end{text-anchor:end}",
    type="text/css",
)


def spectra_figure(table: Library, colours: Mapping[str, str]) -> Markup | None:
    """The spectra of the mapped materials, in their colours. None if the table has none."""
    by_key = {name_key(name): colour for name, colour in colours.items()}
    lines, seen = [], Counter[str]()
    materials = table.column(*MATERIAL_FIELDS) or table.names
    for name, material, values in zip(table.names, materials, table.spectra):
        if colour := by_key.get(name_key(material or name)):
            lines.append(Line(shortened(name), values, colour, seen[colour]))
            seen[colour] += 1
    good = np.asarray(np.isfinite([line.values for line in lines]).all(axis=0))
    if not lines or not good.any():
        return None
    plot = SpectraPlot(table.wavelengths, good, tr("Value")).draw(lines, (_WIDTH, _PLOT_HEIGHT))
    # Qt draws no picture inside another.
    marks = Markup(plot.partition(">")[2].removesuffix("</svg>"))
    return picture(_WIDTH, _PLOT_HEIGHT, _PLOT_STYLE, marks)


def accuracy_figure(errors: Sequence[ErrorRow]) -> Markup:
    rows = [(tr("Material"), "n", tr("MAE"), tr("RMSE"), tr("Bias"))]
    for each in errors:
        name = tr("All") if each.material == ALL_MATERIALS else shortened(each.material)
        figures = _points(each.mae), _points(each.rmse), _points(each.bias, "+")
        rows.append((name, f"{each.n:,}", *figures))
    cells = [
        tag("text", text, x=x, y=_ROW * at + 13, text_anchor="end" if x else "start")
        for at, row in enumerate(rows)
        for text, x in zip(row, (0, 230, 280, 330, _WIDTH - 2))
    ]
    rule = tag("path", d=f"M0 {_ROW + 0.5}H{_WIDTH}", stroke="#555555")
    return picture(_WIDTH, _ROW * len(rows) + 3, cells, rule)


def _points(share: float, sign: str = "") -> str:
    return f"{round(100 * share, 1) + 0.0:{sign}.1f}" if math.isfinite(share) else ""
