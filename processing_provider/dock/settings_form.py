"""The settings of `m2pals:unmix` that a preview can show, in Processing's own widgets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext
from qgis.gui import QgsGui, QgsProcessingGui, QgsProcessingParameterWidgetContext
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ...m2pals_qgis.settings.files import FileSettings
from ...m2pals_qgis.settings.jobs import UnmixSettings
from ..extras import optional
from ..layers import plain
from ..resources import tr

_FIRST = ("CONSTRAINT", "SHADE", "MAX_RMSE", "MASK", "MASK_VALUES", "INVERT_MASK")
_OWN_WIDGETS = ("MATERIAL_FIELD", "COUNTS", "PIN", "REJECT", "LIBRARY_MATERIAL_FIELD", "PLOTS")
_FULL_RUN_ONLY = (
    "COUNT_FIELD",
    "EXTENT",
    "SMOOTHNESS",
    "CONFIDENCE",
    *(each.name.upper() for each in FileSettings.declared()),
)


class SettingsForm(QScrollArea):
    """Its widgets are made when it is first shown. A loaded run may bring settings without one."""

    edited = pyqtSignal()

    def __init__(self, algorithm: QgsProcessingAlgorithm, context: QgsProcessingContext) -> None:
        super().__init__(widgetResizable=True, frameShape=QScrollArea.Shape.NoFrame)
        self._algorithm, self._context = algorithm, context
        self._values: dict[str, Any] = {}
        self._is_restoring = False
        self.wrappers: dict[str, Any] = {}
        self._others = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.reset = QPushButton(tr("Back to the defaults"), clicked=lambda: self.restore({}))

    def state(self) -> dict[str, Any]:
        """The parameters that differ from their defaults."""
        return dict(self._values)

    def restore(self, values: Mapping[str, Any]) -> None:
        self._values = {name: each for name, each in values.items() if self._differs(name, each)}
        self._show_values()
        self.edited.emit()

    def showEvent(self, event: Any) -> None:
        if self.widget() is None:
            form = QWidget()
            layout = QVBoxLayout(form)
            layout.addWidget(self._others)
            captions = {each.name.upper(): tr(each.label) for each in UnmixSettings.declared()}
            with optional(tr("The Settings tab")):
                for name in dict.fromkeys([*_FIRST, *captions]):
                    if name not in _OWN_WIDGETS + _FULL_RUN_ONLY:
                        self._add(name, captions[name], layout)
            layout.addWidget(self.reset)
            self.setWidget(form)
            self._show_values()
        super().showEvent(event)

    def _differs(self, name: str, value: Any) -> bool:
        definition = self._algorithm.parameterDefinition(name)
        if definition is None or value in (None, "", []):
            return False
        return value != plain(definition.defaultValue())

    def _show_values(self) -> None:
        self._is_restoring = True
        for name, wrapper in self.wrappers.items():
            default = wrapper.parameterDefinition().defaultValue()
            wrapper.setParameterValue(self._values.get(name, default), self._context)
        self._is_restoring = False
        others = [
            f"{name} = {each}" for name, each in self._values.items() if name not in self.wrappers
        ]
        self._others.setText(tr("From the loaded run: {list}").format(list="; ".join(others)))
        self._others.setVisible(bool(others))

    def _take(self, wrapper: Any) -> None:
        if self._is_restoring:
            return
        name, value = wrapper.parameterDefinition().name(), plain(wrapper.parameterValue())
        self._values.pop(name, None)
        if self._differs(name, value):
            self._values[name] = value
        self.edited.emit()

    def _add(self, name: str, caption: str, layout: QVBoxLayout) -> None:
        wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
            self._algorithm.parameterDefinition(name), QgsProcessingGui.WidgetType.Standard
        )
        surroundings = QgsProcessingParameterWidgetContext()
        surroundings.setProject(self._context.project())
        wrapper.setWidgetContext(surroundings)
        widget = wrapper.createWrappedWidget(self._context)
        label = QLabel(caption, wordWrap=True, toolTip=wrapper.parameterDefinition().toolTip())
        widget.setAccessibleName(caption)
        if isinstance(widget, QCheckBox):
            # A tick box cannot wrap its own caption.
            widget.setText("")
            label.mouseReleaseEvent = lambda _: widget.click()
            layout.addLayout(row := QHBoxLayout())
            row.addWidget(widget)
            row.addWidget(label, 1)
        else:
            layout.addWidget(label)
            layout.addWidget(widget)
        wrapper.widgetValueHasChanged.connect(self._take)
        self.wrappers[name] = wrapper
