"""Runs inside the QGIS window, and works it as a user does.

A step is a generator. It yields a condition, and goes on once that holds, while QGIS's own event
loop keeps running, also inside a modal dialog.
"""

import faulthandler
import importlib
import json
import os
import sys
import time
import traceback
from pathlib import Path

import qgis.utils
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsNetworkAccessManager,
    QgsNetworkRequestParameters,
    QgsPointXY,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsVertexMarker
from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox, QLineEdit, QTextEdit
from qgis.utils import iface

PATIENCE_SECONDS = 300
OK = QDialogButtonBox.StandardButton.Ok


class User:
    def __init__(self, folder, archive):
        self.folder, self.archive = Path(folder), archive
        self.project, self.canvas = QgsProject.instance(), iface.mapCanvas()
        self.requests = []
        network = QgsNetworkAccessManager.instance()
        network.requestAboutToBeCreated[QgsNetworkRequestParameters].connect(
            lambda parameters: self.requests.append(parameters.request().url().toString())
        )

    @property
    def panel(self):
        return qgis.utils.plugins["m2pals"].window.panel

    @property
    def preview(self):
        return self.panel.view.preview

    @property
    def status(self):
        return self.panel.status.label.text()

    @property
    def picks(self):
        return [(each.material, each.row, each.col) for each in self.preview.endmembers]

    @property
    def markers(self):
        shown = [each for each in self.canvas.scene().items() if each.isVisible()]
        return [each for each in shown if isinstance(each, QgsVertexMarker)]

    def install(self):
        import pyplugin_installer

        pyplugin_installer.instance().installFromZipFile(self.archive)
        yield lambda: self.panel is not None and self.status

    def settled(self):
        """Until the panel has heard of all that was done, and has answered."""
        yield lambda: True
        yield lambda: not self.panel.status.is_busy

    def photograph(self, name, widget=None):
        yield lambda: True
        yield lambda: not self.canvas.isDrawing()
        (widget or iface.mainWindow()).grab().save(str(self.folder / f"{name}.png"))

    def click(self, widget, at=None, button=Qt.MouseButton.LeftButton):
        assert widget.isEnabled() and widget.isVisible()
        QTest.mouseClick(widget, button, pos=at or widget.rect().center())

    def click_map(self, x, y, button=Qt.MouseButton.LeftButton):
        at = self.canvas.getCoordinateTransform().transform(QgsPointXY(x, y))
        self.click(self.canvas.viewport(), QPoint(round(at.x()), round(at.y())), button)

    def click_row(self, tree, item, on_tick=False):
        tree.scrollToItem(item)
        box = tree.visualItemRect(item)
        self.click(tree.viewport(), QPoint(box.left() + (9 if on_tick else 60), box.center().y()))

    def follow(self, label, link):
        assert label.isVisible() and f'href="{link}"' in label.text(), label.text()
        label.linkActivated.emit(link)

    def open_tab(self, page):
        bar = self.panel.tabs.tabBar()
        self.click(bar, bar.tabRect(self.panel.tabs.indexOf(page)).center())

    def choose(self, box, text):
        """Goes down a drop-down with the keys, to the entry that starts so, or the first."""
        QTest.keyClick(box, Qt.Key.Key_Home)
        for _ in range(box.findText(text, Qt.MatchFlag.MatchStartsWith) if text else 0):
            QTest.keyClick(box, Qt.Key.Key_Down)
        assert box.currentText().startswith(text)

    def show_in(self, title):
        """Chooses the image's colours, and gives what the panel says of them."""
        (entry,) = [e for e in self.panel.inputs.colours.menu().actions() if e.text() == title]
        entry.trigger()
        yield self.panel.status.remark.text
        return self.panel.status.remark.text()

    def type_count(self, material, text):
        table = self.panel.view.materials
        (cell,) = table.findItems(material, Qt.MatchFlag.MatchExactly)
        line = table.cellWidget(cell.row(), 1).lineEdit()
        self.type(line, text, over=bool(line.text()))
        yield from self.settled()

    def choose_library(self, path):
        self.type(self.panel.inputs.library.lineEdit(), str(path), over=True)
        QTest.keyClick(self.panel.inputs.library.lineEdit(), Qt.Key.Key_Return)
        yield from self.settled()

    def outline(self, corners):
        """Draws a polygon with the current tool, and gives the form that opens."""
        for corner in corners:
            self.click_map(*corner)
        QTimer.singleShot(0, lambda: self.click_map(*corners[0], Qt.MouseButton.RightButton))
        yield lambda: self.window_of("QgsAttributeDialog")
        return self.window_of("QgsAttributeDialog")

    def type(self, line, text, over=False):
        """Clicks a field and types, `over` what was typed there before. Nothing else is cleared."""
        self.click(line)
        if over:
            QTest.keyClick(line, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
            QTest.keyClick(line, Qt.Key.Key_Backspace)
        QTest.keyClicks(line, text)
        assert line.text() == text

    def fill(self, form, *texts, over=False):
        """Types into the form's fields, and gives its OK button."""
        lines = [line for line in form.findChildren(QLineEdit) if line.isVisible()]
        for line, text in zip(lines, texts):
            self.type(line, text, over)
        return form.findChild(QDialogButtonBox).button(OK)

    def draw(self, corners, material, count=""):
        yield from self.outline(corners)
        yield from self.name_area(material, count)

    def name_area(self, material, count=""):
        yield lambda: self.window_of("QgsAttributeDialog")
        form = self.window_of("QgsAttributeDialog")
        self.click(self.fill(form, material, count))
        yield lambda: not self.window_of("QgsAttributeDialog")
        yield from self.settled()

    def window_of(self, kind):
        shown = (each for each in QApplication.topLevelWidgets() if each.isVisible())
        return next((each for each in shown if each.inherits(kind)), None)

    def run_dialog(self, dialog):
        """Presses Run in a Processing dialog, and gives the results."""
        self.click(dialog.runButton())
        yield lambda: dialog.runButton().isEnabled()
        assert dialog.wasExecuted(), dialog.findChild(QTextEdit, "txtLog").toPlainText()
        return dialog.results()

    def close_project(self):
        for layer in self.project.mapLayers().values():
            if isinstance(layer, QgsVectorLayer):
                layer.rollBack()
        self.project.clear()


class Tour:
    def __init__(self, steps, user):
        self._user, self._outcomes, self._errors = user, {}, []
        self._conditions = self._walk(steps)
        self._condition, self._since = (lambda: True), time.monotonic()
        sys.excepthook = lambda *error: self._errors.extend(traceback.format_exception(*error))
        QgsApplication.messageLog().messageReceived.connect(self._note)
        QTimer.singleShot(0, self._tick)

    def _note(self, message, tag, level):
        if "Traceback" in message or (level == Qgis.MessageLevel.Critical and tag == "M2PALS"):
            self._errors.append(message)

    def _walk(self, steps):
        for step in steps:
            started = time.monotonic()
            try:
                yield from step(self._user)
            except Exception:
                self._errors.append(traceback.format_exc())
                iface.mainWindow().grab().save(str(self._user.folder / f"{step.__name__}.png"))
            print(f"{step.__name__}: {time.monotonic() - started:.1f} s", file=sys.__stderr__)
            self._outcomes[step.__name__] = "".join(self._errors) or None
            (self._user.folder / "outcomes.json").write_text(json.dumps(self._outcomes))
            if self._errors:
                return

    def _tick(self):
        try:
            try:
                assert not self._errors, "QGIS reported an error"
                is_met = self._condition()
                assert is_met or time.monotonic() - self._since < PATIENCE_SECONDS, "waited in vain"
            except Exception as error:
                self._conditions.throw(error)
            if is_met:
                self._condition, self._since = next(self._conditions), time.monotonic()
        except StopIteration:
            self._quit()
        else:
            QTimer.singleShot(20, self._tick)

    def _quit(self):
        if self._errors:
            # A dialog that was left half way could keep QGIS from quitting.
            os._exit(1)
        self._user.close_project()
        QTimer.singleShot(0, iface.actionExit().trigger)


def start(tour, folder, archive):
    faulthandler.enable(sys.__stderr__)
    # What a screen of 1366 x 768 leaves beside a title bar and a task bar.
    iface.mainWindow().setGeometry(0, 0, 1366, 700)
    start.tour = Tour(importlib.import_module(tour).STEPS, User(folder, archive))
