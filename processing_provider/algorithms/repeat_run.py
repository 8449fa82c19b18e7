"""m2pals:repeatrun"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
)

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.outputs import UNMIX_OUTPUTS
from ..algorithm import Algorithm
from ..loading import load_also
from ..parameters import INPUT, add
from ..resources import tr
from ..result_folder import FOLDER, main_result
from ..unmixing_layers import show_unmixing
from ..values import Values
from .unmixing import RELATIVE_ERROR

if TYPE_CHECKING:
    from ...m2pals_qgis.writing.results import Result

LOAD = "LOAD"
_LAYER_OUTPUTS = {".tif": QgsProcessingOutputRasterLayer, ".gpkg": QgsProcessingOutputVectorLayer}


class RepeatRun(Algorithm):
    outputs = UNMIX_OUTPUTS
    _result: Result

    def name(self) -> str:
        return "repeatrun"

    def displayName(self) -> str:
        return tr("Repeat a run")

    def shortHelpString(self) -> str:
        return tr(
            "Repeats a run of 'Unmix', 'Apply endmembers' or 'Extract endmembers' from its "
            "run.json, with the same inputs, settings and colours. The folder may have moved, and "
            "the areas are those that were kept in it. A missing input is named, and so is one "
            "that has changed.\n"
            "Example: choose the run.json in a colleague's folder of results, and a new folder."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        record = QgsProcessingParameterFile(INPUT, tr("Run record"), fileFilter="JSON (*.json)")
        add(self, record, tr("The run.json among the results of a run."))
        self.addParameter(QgsProcessingParameterBoolean(LOAD, tr("Load the results"), True))
        folder = QgsProcessingParameterFolderDestination(FOLDER, tr("Folder for all results"))
        add(self, folder, tr("It gets the same files as the run wrote."))
        kinds = {**_LAYER_OUTPUTS, ".html": QgsProcessingOutputHtml}
        for each in self.outputs:
            kind = kinds.get(Path(each.file).suffix, QgsProcessingOutputFile)
            self.addOutput(kind(each.parameter, tr(each.label)))
        self.addOutput(QgsProcessingOutputNumber(RELATIVE_ERROR, tr("Relative error")))

    def read_inputs(self, values: Values) -> None:
        self._record, self._folder = values.text(INPUT), values.destination(FOLDER)
        self._load = values.flag(LOAD)

    def read_outputs(self, values: Values) -> dict[str, str]:
        """Only the record knows them."""
        return {}

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.repeat import repeat_run

        self._result = repeat_run(self._record, self._folder, feedback=feedback)
        self.paths = {key: str(path) for key, path in self._result.files.items()}
        return {FOLDER: self._folder, RELATIVE_ERROR: self._result.relative_error}

    def style_results(self, context: QgsProcessingContext) -> None:
        written = [each for each in self.outputs if each.key in self.paths]
        for each in written if self._load and context.project() else ():
            is_wanted = each.key == main_result(written) or not self.in_batch
            if is_wanted and Path(each.file).suffix in _LAYER_OUTPUTS:
                load_also(context, self.paths[each.key], tr(each.label))
        image = Path(self._result.record["inputs"]["raster"]).stem
        title = tr("Unmixed {image}").format(image=image)
        show_unmixing(context, title, self.paths, self._result, self.in_batch)
