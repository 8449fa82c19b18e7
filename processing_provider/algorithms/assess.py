"""m2pals:assess"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputNumber,
    QgsProcessingParameterMapLayer,
)

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.fractions import ASSESS_OUTPUTS, AssessSettings
from ..algorithm import Algorithm
from ..change_layers import show_differences
from ..layer_colours import project_colours
from ..parameters import INPUT, add, add_fractions_layer, add_outputs, add_settings
from ..preselection import start_empty
from ..resources import tr
from ..values import Values

REFERENCE = "REFERENCE"
RMSE = "RMSE"
MAE = "MAE"


class Assess(Algorithm):
    outputs = ASSESS_OUTPUTS

    def name(self) -> str:
        return "assess"

    def displayName(self) -> str:
        return tr("Assess fractions")

    def shortHelpString(self) -> str:
        return tr(
            "Compares fractions with a reference, and gives each material's error and bias as a "
            "table, and as a page with scatter plots, maps of the errors and the confusion of "
            "dominant materials. Labelled check plots also give each material's area without "
            "bias, with a 95 % interval. Any other reference may be a raster of fractions "
            "or classes on any grid, or polygons or points with a class or with a field for each "
            "material. Materials are paired by name, and the log lists those without a partner.\n"
            "Example: run 'Create example scene' and 'Unmix', then choose the fractions here, with "
            "the example's true fractions as the reference."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_fractions_layer(self, INPUT, tr("Fractions"))
        reference = QgsProcessingParameterMapLayer(REFERENCE, tr("Reference"))
        start_empty(reference)
        add(self, reference, tr("A raster of fractions or classes, or polygons or points."))
        add_settings(self, [AssessSettings])
        add_outputs(self, self.outputs)
        self.addOutput(QgsProcessingOutputNumber(RMSE, tr("RMSE of all materials")))
        self.addOutput(QgsProcessingOutputNumber(MAE, tr("Mean absolute error of all materials")))

    def read_inputs(self, values: Values) -> None:
        self._inputs = values.raster(INPUT), values.raster_or_features(REFERENCE)
        self._settings = values.settings([AssessSettings])
        self._colours = project_colours(values.context.project())

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.assess import assess

        result = assess(
            *self._inputs, self.paths, colours=self._colours, feedback=feedback, **self._settings
        )
        return {RMSE: result.overall.rmse, MAE: result.overall.mae}

    def style_results(self, context: QgsProcessingContext) -> None:
        if "errors" in self.paths:
            show_differences(context, self.paths["errors"], tr("Errors"), tr("Errors by material"))
