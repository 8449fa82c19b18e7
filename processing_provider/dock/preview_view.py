"""Shows a preview: its materials, advice, maps and spectra."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QBoxLayout, QScrollArea, QVBoxLayout, QWidget

from ..resources import tr
from .advice_box import AdviceBox
from .materials import MaterialTable
from .pick_bar import PickBar
from .plot import Curve, SpectraView, with_dashes
from .thumbnail import ThumbnailPair

if TYPE_CHECKING:
    from ...m2pals_qgis.endmembers.endmember import Endmember
    from ...m2pals_qgis.mapping.previews import PixelFit, Preview

_MOST_CURVES = 60
_LINES_FOR_STACKING = 32


class PreviewView(QScrollArea):
    """`pixel_clicked` gives a point in the raster's CRS. With too little room, it scrolls."""

    pixel_clicked = pyqtSignal(float, float)

    def __init__(self) -> None:
        super().__init__(widgetResizable=True, frameShape=QScrollArea.Shape.NoFrame)
        self.preview: Preview | None = None
        self.pixel: PixelFit | None = None
        self.materials, self.advice, self.picks = MaterialTable(), AdviceBox(), PickBar()
        self.maps, self.plot = ThumbnailPair(), SpectraView()
        self._pictures = QBoxLayout(QBoxLayout.Direction.TopToBottom)
        self._pictures.addWidget(self.maps, 2)
        self._pictures.addWidget(self.plot, 3)
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.setContentsMargins(3, 3, 3, 3)
        layout.setSpacing(3)
        layout.addWidget(self.materials)
        layout.addWidget(self.advice)
        layout.addLayout(self._pictures, 1)
        layout.addWidget(self.picks)
        self.setWidget(page)
        self.maps.clicked.connect(self._click)
        self.plot.clicked.connect(self._choose_curve)
        self.materials.chosen.connect(self.choose_material)
        self.picks.changed.connect(self._plot)
        self.show_preview(None)

    def resizeEvent(self, event: Any) -> None:
        is_low = self.height() < _LINES_FOR_STACKING * self.fontMetrics().height()
        ways = QBoxLayout.Direction
        self._pictures.setDirection(ways.LeftToRight if is_low else ways.TopToBottom)
        self.maps.set_single(is_low)
        self.materials.show_at_most(5 if is_low else 8)
        super().resizeEvent(event)

    def show_preview(self, preview: Preview | None) -> None:
        self.preview = preview
        self.materials.show_preview(preview)
        self.maps.show_preview(preview)
        self.advice.show_advice(*((preview.advice, preview.warnings) if preview else ((), ())))
        self.advice.setEnabled(True)
        self.picks.show_picks(self._endmembers())
        self.show_pixel(None)

    def show_draft(self, draft: Preview) -> None:
        """The table and the advice wait for the exact preview, so that the panel does not jump."""
        if self.preview is None:
            self.materials.show_preview(draft)
        self.preview = draft
        self.advice.setEnabled(False)
        self.maps.show_preview(draft)
        self.picks.show_picks(self._endmembers())
        self.show_pixel(None)

    def show_pixel(self, pixel: PixelFit | None) -> None:
        self.pixel, preview, marked = pixel, self.preview, None
        self.materials.show_pixel(pixel)
        self.picks.offer(pixel)
        if pixel and preview:
            marked = _nearest(preview.rows, pixel.row), _nearest(preview.cols, pixel.col)
        self.maps.mark(marked)
        self._plot()

    def choose_material(self, material: str) -> None:
        """Its first pick, or its next one."""
        if picks := [each for each in self._endmembers() if each.material == material]:
            at = picks.index(self.picks.pick) + 1 if self.picks.pick in picks else 0
            self.picks.choose(picks[at % len(picks)])

    def _choose_curve(self, name: str) -> None:
        if pick := next((each for each in self._endmembers() if each.name == name), None):
            self.picks.choose(pick)

    def _endmembers(self) -> list[Endmember]:
        found = self.preview.endmembers if self.preview else ()
        return [each for each in found if not each.is_shade]

    def _plot(self) -> None:
        source = self.preview or self.pixel
        curves = [*self._endmember_curves(), *self._pixel_curves()]
        self.plot.show_curves(curves, source.wavelengths if source else None)

    def _endmember_curves(self) -> list[Curve]:
        """What is being looked at stands out. The table already names the colours of pixels."""
        if self.preview is None:
            return []
        colours, pick, shown = self.preview.colours, self.picks.pick, self.picks.shown
        is_faint = bool(pick or self.pixel)
        curves = []
        drawn: Counter[str] = Counter()
        for each in self._endmembers():
            drawn[each.material] += 1
            if each is not pick and drawn[each.material] <= max(_MOST_CURVES // len(colours), 1):
                colour = QColor(colours[each.material])
                colour.setAlpha(70 if is_faint else 255)
                is_listed = each.row is None and not is_faint
                curves.append(Curve(each.spectrum, colour, each.name, is_listed=is_listed))
        curves = with_dashes(curves)
        if pick and shown:
            colour = QColor(colours[pick.material])
            curves.append(Curve(pick.spectrum, colour, pick.name, is_bold=True))
            if shown in pick.alternatives:
                name = shown.name if shown.row is None else self.picks.label.text()
                curves.append(Curve(shown.spectrum, self.palette().text().color(), name))
        return curves

    def _pixel_curves(self) -> list[Curve]:
        if (pixel := self.pixel) is None:
            return []
        name = tr("row {row}, col {col}").format(row=pixel.row, col=pixel.col)
        curves = [Curve(pixel.spectrum, QColor("#1f5fbf"), name)]
        if pixel.fit is not None:
            fit = tr("fit, {error:.1f} % off").format(error=100 * pixel.relative_error)
            curves.append(Curve(pixel.fit, QColor("#e7298a"), fit, Qt.PenStyle.DashLine))
        return curves

    def _click(self, row: int, col: int) -> None:
        if preview := self.preview:
            position = np.array([[preview.rows[row], preview.cols[col]]])
            self.pixel_clicked.emit(*preview.grid.centres(position)[0].tolist())


def _nearest(lattice: np.ndarray, index: int) -> int:
    return int(np.abs(lattice - index).argmin())
