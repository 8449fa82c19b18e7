"""The models that ship with the plugin: each file in `models` is one algorithm."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsProcessingModelAlgorithm
from qgis.PyQt.QtGui import QIcon

from .algorithm import is_batch, without_pages
from .manual import help_url
from .resources import as_rich_text, icon_path, tr
from .values import for_qgis_to_check

MODEL_FILES = sorted(Path(__file__).with_name("models").glob("*.model3"))


class ReadyModel(QgsProcessingModelAlgorithm):
    """QGIS takes a model's title for its id. Here the id is the file's name, which stays."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.fromFile(str(path))
        for parameter in self.parameterDefinitions():
            parameter.setHelp(as_rich_text(parameter.help()))

    def name(self) -> str:
        return self._path.stem

    def displayName(self) -> str:
        return tr(super().displayName())

    def createInstance(self) -> ReadyModel:
        return ReadyModel(self._path)

    def shortHelpString(self) -> str:
        """QGIS's own is HTML, which qgis_process prints with its tags."""
        return as_rich_text(tr(self.helpContent()["ALG_DESC"]))

    def helpUrl(self) -> str:
        return help_url(self.name())

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path(self.name())

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        return super().checkParameterValues(for_qgis_to_check(self, parameters, context), context)

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        results = super().processAlgorithm(parameters, context, feedback)
        return without_pages(self, results) if is_batch(feedback) else results

    def editable_copy(self) -> QgsProcessingModelAlgorithm:
        """It has no file, so that saving it asks for one and leaves the plugin's alone."""
        model = QgsProcessingModelAlgorithm()
        model.fromFile(str(self._path))
        return model
