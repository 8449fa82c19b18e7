"""Shows a preview: its materials, maps, spectra and advice."""

from __future__ import annotations

import html
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage
from qgis.PyQt.QtWidgets import QHBoxLayout, QTextBrowser, QVBoxLayout, QWidget

from ..resources import tr
from .materials import MaterialTable
from .plot import Curve, SpectraPlot
from .thumbnail import Thumbnail, fractions_picture, residual_picture

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.preview import PixelFit, Preview

_LINES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine)
_MOST_CURVES = 60


class PreviewView(QWidget):
    """`pixel_clicked` gives a point in the raster's CRS."""

    pixel_clicked = pyqtSignal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.preview: Preview | None = None
        self.pixel: PixelFit | None = None
        self.materials = MaterialTable()
        self.fractions = Thumbnail(
            tr("Fractions"), tr("Each pixel mixes its materials' colours. Click one to inspect it.")
        )
        self.residual = Thumbnail(
            tr("Residual"), tr("Dark patches fit worst: a material may be missing there.")
        )
        self.plot = SpectraPlot()
        self.advice = QTextBrowser()
        self.advice.setMinimumHeight(2 * self.fontMetrics().height() + 12)
        maps = QHBoxLayout()
        for thumbnail in (self.fractions, self.residual):
            thumbnail.clicked.connect(self._click)
            maps.addWidget(thumbnail)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.addWidget(self.materials)
        layout.addWidget(self.advice, 2)
        layout.addLayout(maps, 5)
        layout.addWidget(self.plot, 5)
        self.show_preview(None)

    def show_preview(self, preview: Preview | None) -> None:
        self.preview = preview
        self.materials.show_preview(preview)
        self.fractions.show_picture(fractions_picture(preview) if preview else QImage())
        self.residual.show_picture(residual_picture(preview) if preview else QImage())
        warnings = preview.warnings if preview else ()
        self.advice.setHtml("".join(f"<div>⚠ {html.escape(text)}</div>" for text in warnings))
        self.advice.setVisible(bool(warnings))
        self.show_pixel(None)

    def show_pixel(self, pixel: PixelFit | None) -> None:
        self.pixel = pixel
        self.materials.show_pixel(pixel)
        preview, marked = self.preview, None
        if preview is None:
            self.plot.show_curves([])
        else:
            curves = _endmember_curves(preview, 255 if pixel is None else 70)
            self.plot.show_curves([*curves, *self._pixel_curves()], preview.wavelengths)
            if pixel:
                marked = _nearest(preview.rows, pixel.row), _nearest(preview.cols, pixel.col)
        self.fractions.mark(marked)
        self.residual.mark(marked)

    def _pixel_curves(self) -> list[Curve]:
        if self.pixel is None:
            return []
        fit = tr("fit, {error:.1f} % off").format(error=100 * self.pixel.relative_error)
        return [
            Curve(self.pixel.spectrum, self.palette().text().color(), tr("pixel")),
            Curve(self.pixel.fit, QColor("#e7298a"), fit, Qt.PenStyle.DashLine),
        ]

    def _click(self, row: int, col: int) -> None:
        if preview := self.preview:
            position = np.array([[preview.rows[row], preview.cols[col]]])
            self.pixel_clicked.emit(*preview.grid.centres(position)[0].tolist())


def _endmember_curves(preview: Preview, opacity: int) -> list[Curve]:
    """Those of one material share its colour, and differ in their dashes."""
    curves = []
    drawn: Counter[str] = Counter()
    quota = max(_MOST_CURVES // len(preview.colours), 1)
    for each in preview.endmembers:
        if not each.is_shade and drawn[each.material] < quota:
            colour = QColor(preview.colours[each.material])
            colour.setAlpha(opacity)
            curves.append(Curve(each.spectrum, colour, "", _LINES[drawn[each.material] % 3]))
            drawn[each.material] += 1
    return curves


def _nearest(lattice: np.ndarray, index: int) -> int:
    return int(np.abs(lattice - index).argmin())
