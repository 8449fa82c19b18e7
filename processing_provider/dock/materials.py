"""The table of materials, in which counts can be tried out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QComboBox, QHeaderView, QTableWidget, QTableWidgetItem

from ...m2pals_qgis.inputs.names import name_key
from ..resources import tr

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.preview import PixelFit, Preview

_NAME, _COUNT, _PICKED, _COVER, _PIXEL = range(5)
_OFFERED_COUNTS = ("", "1", "2", "3", "<=2", "1..3", "auto", "0")
_MOST_ROWS = 100
_VISIBLE_ROWS = 6


class MaterialTable(QTableWidget):
    """`counts` override those of the areas and the library, by material. No layer is changed."""

    edited = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(0, 5)
        self.counts: dict[str, str] = {}
        self._materials: list[str] = []
        headings = {
            tr("Material"): "",
            tr("Count"): tr("Endmembers to take. Type or choose one to override the areas' count."),
            tr("Picked"): tr("Endmembers that were taken"),
            tr("Cover"): tr("Mean fraction in the preview"),
            tr("Pixel"): tr("Fraction in the inspected pixel"),
        }
        for column, (heading, tip) in enumerate(headings.items()):
            self.setHorizontalHeaderItem(column, QTableWidgetItem(heading))
            self.horizontalHeaderItem(column).setToolTip(tip)
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(_NAME, QHeaderView.ResizeMode.Stretch)
        header.setSectionResizeMode(_COUNT, QHeaderView.ResizeMode.Fixed)
        header.resizeSection(_COUNT, 4 * self.fontMetrics().height())
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 7)
        self.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.reset_counts()

    def reset_counts(self) -> None:
        self.counts = {}
        self._list([])

    def drop_counts_of(self, materials: set[str]) -> None:
        """A count for a material that is gone would be an error."""
        keys = set(map(name_key, materials))
        self.counts = {
            name: count for name, count in self.counts.items() if name_key(name) not in keys
        }

    def show_preview(self, preview: Preview | None) -> None:
        """Without a preview the rows stay, so that an impossible count can be put right."""
        if preview is None:
            self._fill(_PICKED, {})
            self._fill(_COVER, {})
            return
        left_out = [name for name in self.counts if name not in preview.counts]
        materials = [*preview.counts, *left_out][:_MOST_ROWS]
        if set(materials) != set(self._materials):
            self._list(materials)
        for row, name in enumerate(self._materials):
            colour = QColor(preview.colours.get(name, "transparent"))
            self.item(row, _NAME).setData(Qt.ItemDataRole.DecorationRole, colour)
            if name not in self.counts:
                self.cellWidget(row, _COUNT).lineEdit().setPlaceholderText(preview.counts[name])
        picked = Counter(each.material for each in preview.endmembers)
        self._fill(_PICKED, {name: str(picked[name]) for name in materials})
        known = preview.fractions[:, ~np.isnan(preview.fractions[0])]
        means = known.sum(axis=1) / (known.shape[1] or np.nan)
        self._fill(_COVER, _percentages(dict(zip(preview.colours, means))))

    def show_pixel(self, pixel: PixelFit | None) -> None:
        self._fill(_PIXEL, _percentages(pixel.fractions) if pixel else {})
        self.setColumnHidden(_PIXEL, pixel is None)

    def _list(self, materials: list[str]) -> None:
        self._materials = materials
        self.setRowCount(0)
        self.setRowCount(len(materials))
        for row, name in enumerate(materials):
            self.setItem(row, _NAME, QTableWidgetItem(name))
            self.setCellWidget(row, _COUNT, self._count_box(name))
        rows = min(len(materials), _VISIBLE_ROWS) * self.verticalHeader().defaultSectionSize()
        self.setFixedHeight(rows + self.horizontalHeader().sizeHint().height() + 4)
        self.setVisible(bool(materials))

    def _count_box(self, material: str) -> QComboBox:
        box = QComboBox(editable=True, frame=False)
        box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        box.setCompleter(None)
        box.addItems(_OFFERED_COUNTS)
        box.setEditText(self.counts.get(material, ""))
        box.editTextChanged.connect(partial(self._set_count, material))
        return box

    def _set_count(self, material: str, text: str) -> None:
        self.counts.pop(material, None)
        if text.strip():
            self.counts[material] = text.strip()
        self.edited.emit()

    def _fill(self, column: int, texts: Mapping[str, str]) -> None:
        for row, name in enumerate(self._materials):
            cell = QTableWidgetItem(texts.get(name, ""))
            cell.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.setItem(row, column, cell)


def _percentages(fractions: Mapping[str, float]) -> dict[str, str]:
    return {name: f"{100 * each:.0f} %" for name, each in fractions.items() if np.isfinite(each)}
