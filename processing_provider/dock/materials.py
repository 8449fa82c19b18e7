"""The table of materials, in which counts can be tried out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QComboBox, QHeaderView, QTableWidget, QTableWidgetItem

from ...m2pals_qgis.inputs.names import name_key
from ..resources import tr

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import PixelFit, Preview

_NAME, _COUNT, _PICKED, _COVER, _ERROR, _PIXEL = range(6)
_OFFERED_COUNTS = ("", "1", "2", "3", "<=2", "1..3", "auto", "0")
_MOST_ROWS = 100


class MaterialTable(QTableWidget):
    """Its counts override those of the areas and the library. No layer is changed."""

    edited = pyqtSignal()
    chosen = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__(0, 6)
        self._counts: dict[str, str] = {}
        self._present: set[str] = set()
        self._gone: set[str] = set()
        self._materials: list[str] = []
        self._visible_rows = 5
        headings = {
            tr("Material"): "",
            tr("Count"): tr("Endmembers to take. Type or choose one to override the areas' count."),
            tr("Picked"): tr("Endmembers that were taken"),
            tr("Cover"): tr("Mean fraction in the preview"),
            tr("Error"): tr(
                "Mean absolute error of its fraction, of the kind that is named first above"
            ),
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
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        self.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.cellClicked.connect(lambda row, _: self.chosen.emit(self._materials[row]))
        self.restore({})
        self.show_errors({})

    def state(self) -> dict[str, str]:
        """The counts. One for a material that is gone waits for its return."""
        return {name: count for name, count in self._counts.items() if not self.is_gone(name)}

    def restore(self, counts: Mapping[str, str]) -> None:
        self._counts = dict(counts)
        self._list(list(counts))

    def is_gone(self, material: str) -> bool:
        return name_key(material) in self._gone

    def note_materials(self, materials: Iterable[str]) -> None:
        """Those that the areas and the library now have."""
        present = set(map(name_key, materials))
        self._gone, self._present = (self._gone | self._present) - present, present

    def type_count(self, material: str, count: str) -> None:
        self._set_count(material, count)
        self._list(self._materials)

    def show_preview(self, preview: Preview | None) -> None:
        """Without a preview, rows with a count stay, so that an impossible one can be put right."""
        if preview is None:
            if not self.state():
                self._list([])
            self._fill(_PICKED, {})
            self._fill(_COVER, {})
            self.show_errors({})
            return
        means = dict(zip(preview.colours, map(_mean, preview.fractions)))
        if preview.shade is not None:
            means[_shade()] = _mean(preview.shade)
        materials = list(dict.fromkeys([*preview.counts, *self.state(), *means]))[:_MOST_ROWS]
        if set(materials) != set(self._materials):
            self._list(materials)
        for row, name in enumerate(self._materials):
            colour = QColor(preview.colours.get(name, "transparent"))
            self.item(row, _NAME).setData(Qt.ItemDataRole.DecorationRole, colour)
            if name in preview.counts and name not in self._counts:
                self.cellWidget(row, _COUNT).lineEdit().setPlaceholderText(preview.counts[name])
        picked = Counter(each.material for each in preview.endmembers)
        self._fill(_PICKED, {name: str(picked[name]) for name in materials if name != _shade()})
        self._fill(_COVER, _percentages(means))

    def show_errors(self, errors: Mapping[str, float]) -> None:
        self._fill(_ERROR, _percentages(errors))
        self.setColumnHidden(_ERROR, not errors)

    def show_pixel(self, pixel: PixelFit | None) -> None:
        fractions = dict(pixel.fractions) if pixel else {}
        if pixel and pixel.shade is not None:
            fractions[_shade()] = pixel.shade
        self._fill(_PIXEL, _percentages(fractions))
        self.setColumnHidden(_PIXEL, not fractions)

    def show_at_most(self, rows: int) -> None:
        self._visible_rows = rows
        height = min(self.rowCount(), rows) * self.verticalHeader().defaultSectionSize()
        self.setFixedHeight(height + self.horizontalHeader().sizeHint().height() + 4)

    def _list(self, materials: list[str]) -> None:
        self._materials = materials
        self.setRowCount(0)
        self.setRowCount(len(materials))
        for row, name in enumerate(materials):
            self.setItem(row, _NAME, QTableWidgetItem(name))
            if name != _shade():
                self.setCellWidget(row, _COUNT, self._count_box(name))
        self.show_at_most(self._visible_rows)
        self.setVisible(bool(materials))

    def _count_box(self, material: str) -> QComboBox:
        box = QComboBox(editable=True, frame=False)
        box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        box.setCompleter(None)
        box.addItems(_OFFERED_COUNTS)
        box.setEditText(self._counts.get(material, ""))
        box.editTextChanged.connect(partial(self._set_count, material))
        return box

    def _set_count(self, material: str, text: str) -> None:
        self._counts.pop(material, None)
        if text.strip():
            self._counts[material] = text.strip()
        self.edited.emit()

    def _fill(self, column: int, texts: Mapping[str, str]) -> None:
        for row, name in enumerate(self._materials):
            cell = QTableWidgetItem(texts.get(name, ""))
            cell.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.setItem(row, column, cell)


def _shade() -> str:
    """In brackets, as it is no part of the cover, which sums to 100 % without it."""
    return tr("(shade)")


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def _percentages(fractions: Mapping[str, float]) -> dict[str, str]:
    return {name: f"{100 * each:.0f} %" for name, each in fractions.items() if np.isfinite(each)}
