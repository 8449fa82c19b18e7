"""The settings of `m2pals:unmix` that a preview can show, in Processing's own widgets."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext
from qgis.gui import QgsGui, QgsProcessingGui, QgsProcessingParameterWidgetContext
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QScrollArea, QVBoxLayout, QWidget

from ...m2pals_qgis.settings.jobs import UNMIX_SETTINGS

# The panel has its own widgets for the first, and the others need the full run.
_ELSEWHERE = ("material_field", "count_field", "counts", "extent", "smoothness", "confidence")


class SettingsForm(QScrollArea):
    """Its widgets are made when it is first shown."""

    edited = pyqtSignal()

    def __init__(self, algorithm: QgsProcessingAlgorithm, context: QgsProcessingContext) -> None:
        super().__init__(widgetResizable=True)
        self._algorithm, self._context = algorithm, context
        self._wrappers: dict[str, Any] = {}

    def parameters(self) -> dict[str, Any]:
        return {name: wrapper.parameterValue() for name, wrapper in self._wrappers.items()}

    def reset(self) -> None:
        """Bad bands or a scale that suited one project would be wrong for the next."""
        for wrapper in self._wrappers.values():
            wrapper.setParameterValue(wrapper.parameterDefinition().defaultValue(), self._context)

    def showEvent(self, event: Any) -> None:
        if not self._wrappers:
            form = QWidget()
            layout = QVBoxLayout(form)
            for setting in (each for group in UNMIX_SETTINGS for each in group.declared()):
                if setting.name not in _ELSEWHERE:
                    self._add(setting.name.upper(), layout)
            self.setWidget(form)
        super().showEvent(event)

    def _add(self, name: str, layout: QVBoxLayout) -> None:
        wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
            self._algorithm.parameterDefinition(name), QgsProcessingGui.WidgetType.Standard
        )
        surroundings = QgsProcessingParameterWidgetContext()
        surroundings.setProject(self._context.project())
        wrapper.setWidgetContext(surroundings)
        for widget in (wrapper.createWrappedLabel(), wrapper.createWrappedWidget(self._context)):
            if widget is not None:
                layout.addWidget(widget)
        wrapper.widgetValueHasChanged.connect(self.edited)
        self._wrappers[name] = wrapper
