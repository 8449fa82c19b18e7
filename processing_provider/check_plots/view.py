"""The labelling view: it steps through check plots, over whatever imagery is loaded."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QDockWidget,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ...m2pals_qgis.core.errors import M2palsError, UnusableDataError
from ..resources import tr
from .plots_layer import PlotsLayer
from .shares_form import SharesForm
from .spotlight import Spotlight

_NAME = "M2palsLabelling"
# QGIS holds only the C++ half of a dock, whose slots are in the Python half.
_open: list[LabellingView] = []


def open_labelling(iface: Any, layer: QgsVectorLayer) -> LabellingView | None:
    """Start at the first plot without a label. If it cannot open, the message bar says why."""
    close_labelling(iface)
    try:
        view = LabellingView(iface, PlotsLayer(layer))
    except M2palsError as error:
        iface.messageBar().pushMessage("M2PALS", str(error), Qgis.MessageLevel.Warning)
        return None
    _open.append(view)
    iface.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, view)
    view.show()
    view.activateWindow()
    view.go_to_unlabelled()
    return view


def close_labelling(iface: Any) -> None:
    while _open:
        if not sip.isdeleted(view := _open.pop()):
            view.close()
            iface.removeDockWidget(view)
            sip.delete(view)


class LabellingView(QDockWidget):
    """`labelled` comes when a plot is finished or skipped. The layer's `dataChanged` comes too."""

    labelled = pyqtSignal()

    def __init__(self, iface: Any, plots: PlotsLayer) -> None:
        if not (plots.ids and plots.materials):
            raise UnusableDataError(
                tr("'{name}' has no plots, or no field for a material. Draw check plots.").format(
                    name=plots.layer.name()
                )
            )
        super().__init__(tr("Label check plots"), iface.mainWindow())
        self.setObjectName(_NAME)
        self.plots, self.at = plots, 0
        self._spotlight: Spotlight | None = Spotlight(iface.mapCanvas())
        self.form, self._bar = SharesForm(plots.materials), QProgressBar()
        self.heading, self.message = _label(), _label()
        self.heading.setStyleSheet("font-weight: bold")
        self._bar.setRange(0, len(plots.ids))
        self._bar.setFormat(tr("%v of %m done"))
        self._lay_out()
        self.form.typed.connect(self._save)
        self.form.accepted.connect(self._finish)
        self.form.skipped.connect(self._skip)
        self.form.stepped.connect(self._step)
        plots.layer.willBeDeleted.connect(self.close)

    def _lay_out(self) -> None:
        buttons = QHBoxLayout()
        for text, action in (
            (tr("Back"), lambda: self._step(-1)),
            (tr("Skip"), lambda: self._skip()),
            (tr("Next"), lambda: self.form.accept()),
        ):
            button = QPushButton(text)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.clicked.connect(action)
            buttons.addWidget(button)
        keys = tr(
            "Judge the ground inside the outline. Each dot is 4 %.\n"
            "Enter: next material, or next plot at 100 %. Space: this material takes the rest. "
            "S: skip. Page Up and Down: move.\n"
            "Results are hidden while you label. Each key is saved at once."
        )
        if self.plots.moved_to:
            keys += "\n" + tr("The plots are kept in {path}").format(path=self.plots.moved_to)
        content, scroller = QWidget(), QScrollArea()
        layout = QVBoxLayout(content)
        for widget in (self.heading, self._bar, self.form):
            layout.addWidget(widget)
        layout.addLayout(buttons)
        layout.addWidget(self.message)
        layout.addWidget(_label(keys))
        layout.addStretch()
        scroller.setWidgetResizable(True)
        scroller.setWidget(content)
        scroller.setMinimumHeight(min(content.sizeHint().height(), 220))
        self.setWidget(scroller)

    def go_to_unlabelled(self) -> None:
        count = len(self.plots.ids)
        order = [(self.at + step) % count for step in range(count)]
        left = [at for at in order if not self.plots.is_done[self.plots.ids[at]]]
        self._show(left[0] if left else self.at)
        if not left:
            done = tr("All plots are done. Give them to 'Unmix' as plots, and then to 'Assess'.")
            self.message.setText(done)

    def _step(self, step: int) -> None:
        self._show((self.at + step) % len(self.plots.ids))

    def _show(self, at: int) -> None:
        plots, self.at = self.plots, at
        feature = plots.layer.getFeature(plots.ids[at])
        self.heading.setText(tr("Plot {number}").format(number=plots.number(feature)))
        self.message.setText(tr("This plot was skipped.") if plots.is_skipped(feature) else "")
        self._bar.setValue(sum(plots.is_done.values()))
        self.form.show_shares(plots.shares(feature))
        self.form.focus(0)
        if self._spotlight:
            self._spotlight.show(feature.geometry(), plots.layer)

    def _save(self, skipped: bool = False) -> bool:
        try:
            self.plots.save(self.plots.ids[self.at], self.form.shares(), skipped)
        except M2palsError as error:
            self.message.setText(str(error))
            return False
        self.message.clear()
        return True

    def _skip(self) -> None:
        self._finish(skipped=True)

    def _finish(self, skipped: bool = False) -> None:
        if self._save(skipped):
            self.plots.layer.reload()
            self.labelled.emit()
            self.go_to_unlabelled()

    def closeEvent(self, event: QEvent) -> None:
        if self._spotlight:
            self._spotlight.remove()
            self._spotlight = None
            # Without its layer or its marks it must not come back through the list of panels.
            self.toggleViewAction().setVisible(False)
        super().closeEvent(event)


def _label(text: str = "") -> QLabel:
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label
