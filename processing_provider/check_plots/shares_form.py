"""A box for each material's percent, made for typing without the mouse."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.PyQt.QtCore import QEvent, QObject, QRegularExpression, Qt, pyqtSignal
from qgis.PyQt.QtGui import QRegularExpressionValidator
from qgis.PyQt.QtWidgets import QFormLayout, QLabel, QLineEdit, QWidget

from ..resources import tr
from .plots_layer import ROUNDING, Shares, total_of

_PERCENT = r"100|\d{0,2}([.,]\d{0,2})?"


class SharesForm(QWidget):
    """`typed` comes with every change, and `accepted` once the shares add up and are confirmed."""

    typed = pyqtSignal()
    accepted = pyqtSignal()
    skipped = pyqtSignal()
    stepped = pyqtSignal(int)

    def __init__(self, materials: Sequence[str]) -> None:
        super().__init__()
        layout = QFormLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        self.boxes = [QLineEdit() for _ in materials]
        for material, box in zip(materials, self.boxes):
            label = QLabel(f"{material} %")
            label.setTextFormat(Qt.TextFormat.PlainText)
            box.setAccessibleName(material)
            box.setValidator(QRegularExpressionValidator(QRegularExpression(_PERCENT), box))
            box.textEdited.connect(self._changed)
            box.installEventFilter(self)
            layout.addRow(label, box)
        self.total = QLabel()
        self.total.setWordWrap(True)
        layout.addRow(self.total)

    def shares(self) -> Shares:
        texts = [box.text().replace(",", ".").rstrip(".") for box in self.boxes]
        return [round(float(text) / 100, 4) if text else None for text in texts]

    def show_shares(self, shares: Shares) -> None:
        for box, share in zip(self.boxes, shares):
            box.setText("" if share is None else f"{round(100 * share, 2):g}")
        self._show_total()

    def focus(self, at: int) -> None:
        box = self.boxes[at % len(self.boxes)]
        box.setFocus()
        box.selectAll()

    def accept(self) -> None:
        """Shares that do not add up are scaled so that they do, and wait to be confirmed."""
        shares, total = self.shares(), total_of(self.shares())
        if not total:
            self.total.setText(tr("Type a share, or skip this plot."))
            return
        self.show_shares([(each or 0) / total for each in shares])
        self.typed.emit()
        if abs(total - 1) < ROUNDING:
            self.accepted.emit()
        else:
            text = tr("They added up to {total:g}, and are scaled to 100. Enter confirms.")
            self.total.setText(text.format(total=round(100 * total, 2)))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride):
            return False
        at, keys = self.boxes.index(watched), Qt.Key
        actions = {
            keys.Key_Return: lambda: self._enter(at),
            keys.Key_Enter: lambda: self._enter(at),
            keys.Key_Space: lambda: self._take_rest(at),
            keys.Key_Up: lambda: self.focus(at - 1),
            keys.Key_Down: lambda: self.focus(at + 1),
            keys.Key_PageUp: lambda: self.stepped.emit(-1),
            keys.Key_PageDown: lambda: self.stepped.emit(1),
            keys.Key_S: self.skipped.emit,
        }
        if event.key() not in actions or event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            return False
        # Accepting the override keeps the key from QGIS's own shortcuts, such as S for snapping.
        event.accept()
        if event.type() == QEvent.Type.KeyPress:
            actions[event.key()]()
        return True

    def _enter(self, at: int) -> None:
        total = total_of(self.shares())
        are_fractions = abs(total - 0.01) < 1e-9 and not any(
            box.text().isdigit() and int(box.text()) for box in self.boxes
        )
        if total > 1 - ROUNDING or are_fractions:
            self.accept()
        elif at < len(self.boxes) - 1:
            self.focus(at + 1)
        elif total and not self.boxes[at].text():
            self._take_rest(at)
        else:
            self.accept()

    def _take_rest(self, at: int) -> None:
        shares = list(self.shares())
        shares[at] = max(1 - total_of(shares) + (shares[at] or 0), 0)
        self.show_shares(shares)
        self.accept()

    def _changed(self) -> None:
        self._show_total()
        self.typed.emit()

    def _show_total(self) -> None:
        total = round(100 * total_of(self.shares()), 1)
        self.total.setText(tr("Sum: {total:g} %").format(total=total))
        self.boxes[-1].setPlaceholderText(f"{100 - total:g}" if 0 < total < 100 else "")
