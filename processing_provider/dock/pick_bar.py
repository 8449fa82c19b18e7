"""The row under the plot: choose a pick, step through its runners-up, and pin or reject one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLabel, QToolButton, QWidget

from ..resources import tr

if TYPE_CHECKING:
    from ...m2pals_qgis.endmembers.endmember import Endmember
    from ...m2pals_qgis.mapping.previews import PixelFit


class PickBar(QWidget):
    """`changed` says that another `shown` is to be seen."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._picks: Sequence[Endmember] = ()
        self._clicked: Endmember | None = None
        self._step = 0
        self.choice = QComboBox(toolTip=tr("Or click a curve, or a pick on the map with Inspect"))
        self.choice.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.back = QToolButton(arrowType=Qt.ArrowType.LeftArrow, toolTip=tr("Back"))
        self.forward = QToolButton(arrowType=Qt.ArrowType.RightArrow, toolTip=tr("Next runner-up"))
        self.label = QLabel(alignment=Qt.AlignmentFlag.AlignCenter)
        self.label.setMinimumWidth(self.fontMetrics().horizontalAdvance(_runner_up(8)))
        self.pin = QToolButton(
            text=tr("Pin"), checkable=True, toolTip=tr("Always take this one for the material")
        )
        self.reject = QToolButton(text=tr("Reject"), toolTip=tr("Never take this one"))
        self.forget = QToolButton(
            text=tr("Reset"), toolTip=tr("Forget the material's pins and rejections")
        )
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.choice, 1)
        self._controls = self.back, self.label, self.forward, self.pin, self.reject, self.forget
        for widget in self._controls:
            layout.addWidget(widget)
        self.choice.activated.connect(self._start)
        self.back.clicked.connect(lambda: self._go_to(self._step - 1))
        self.forward.clicked.connect(lambda: self._go_to(self._step + 1))

    @property
    def pick(self) -> Endmember | None:
        at = self.choice.currentIndex()
        return self._picks[at - 1] if at > 0 else None

    @property
    def shown(self) -> Endmember | None:
        """The chosen pick, one of its runners-up, or the pixel that was clicked."""
        return self._candidates()[self._step] if self.pick else None

    def show_picks(self, picks: Sequence[Endmember]) -> None:
        """The same pick stays chosen, or else a new one of its material."""
        before, shown, earlier = self.pick, self.shown, set(map(_identity, self._picks))
        self._picks, self._clicked, self._step = picks, None, 0
        self.choice.clear()
        self.choice.addItems([tr("Check a pick…"), *(each.name for each in picks)])
        if before and shown:
            ranks = [
                (_identity(each) != _identity(shown), _identity(each) in earlier, at)
                for at, each in enumerate(picks, 1)
                if each.material == before.material
            ]
            self.choice.setCurrentIndex(min(ranks)[-1] if ranks else 0)
        self.setVisible(bool(picks))
        self._label()

    def choose(self, pick: Endmember) -> None:
        self.choice.setCurrentIndex(list(self._picks).index(pick) + 1)
        self._start()

    def offer(self, pixel: PixelFit | None) -> None:
        """A pixel of the user's own choice comes after the chosen pick's runners-up."""
        was_shown, self._clicked = self.shown is self._clicked, None
        if self.pick and pixel and np.isfinite(pixel.spectrum).any():
            place = {key: getattr(pixel, key) for key in ("spectrum", "row", "col", "x", "y")}
            self._clicked = replace(self.pick, spectrum_name="", is_pinned=False, **place)
            self._step = len(self._candidates()) - 1
        elif was_shown:
            self._step = 0
        self._label()

    def _candidates(self) -> list[Endmember]:
        pick = self.pick
        return [pick, *pick.alternatives, *filter(None, [self._clicked])] if pick else []

    def _start(self) -> None:
        self._clicked = None
        self._go_to(0)

    def _go_to(self, step: int) -> None:
        self._step = step
        self._label()
        self.changed.emit()

    def _label(self) -> None:
        for widget in self._controls:
            widget.setEnabled(self.pick is not None)
        self.back.setEnabled(self._step > 0)
        self.forward.setEnabled(self._step < len(self._candidates()) - 1)
        self.pin.setChecked(self._step == 0 and self.pick is not None and self.pick.is_pinned)
        is_clicked = self._clicked is not None and self.shown is self._clicked
        step = _runner_up(self._step) if self._step else tr("the pick")
        self.label.setText(tr("your pixel") if is_clicked else step)


def _runner_up(number: int) -> str:
    return tr("runner-up {number}").format(number=number)


def _identity(pick: Endmember) -> object:
    """The names of pixels are numbered anew in each preview."""
    return pick.name if pick.row is None else (pick.row, pick.col)
