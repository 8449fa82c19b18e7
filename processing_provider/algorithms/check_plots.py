"""m2pals:checkplots"""

from __future__ import annotations

from typing import Any

import qgis.utils
from qgis.core import QgsProcessingContext, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.plots import SAMPLE_OUTPUTS, SampleSettings
from ..algorithm import Algorithm
from ..check_plots.plots_layer import style_plots
from ..loading import style_on_load
from ..parameters import INPUT, add_fractions_layer, add_outputs, add_settings
from ..resources import tr
from ..values import Values


class CheckPlots(Algorithm):
    outputs = SAMPLE_OUTPUTS

    def name(self) -> str:
        return "checkplots"

    def displayName(self) -> str:
        return tr("Draw check plots")

    def shortHelpString(self) -> str:
        return tr(
            "Draws a stratified random sample of pixels, with a field for each material, and opens "
            "a view in which you type each plot's shares over any imagery. Labelled plots correct "
            "a run and give its error, and 'Assess fractions' turns them into areas without bias, "
            "with 95 % intervals.\n"
            "Example: choose the fractions from 'Unmix', label the 30 plots over an aerial photo, "
            "and run 'Unmix' again with them as its plots."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_fractions_layer(self, INPUT, tr("Fractions"))
        add_settings(self, [SampleSettings])
        add_outputs(self, self.outputs)

    def read_inputs(self, values: Values) -> None:
        self._fractions, self._settings = values.raster(INPUT), values.settings([SampleSettings])

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.check_plots import check_plots

        check_plots(self._fractions, self.paths["plots"], feedback=feedback, **self._settings)
        return {}

    def style_results(self, context: QgsProcessingContext) -> None:
        style_on_load(context, self.paths["plots"], style_plots if self.in_batch else _label)


def _label(layer: QgsVectorLayer) -> None:
    style_plots(layer)
    if qgis.utils.iface is not None:
        from ..check_plots.view import open_labelling

        QTimer.singleShot(
            0, lambda: sip.isdeleted(layer) or open_labelling(qgis.utils.iface, layer)
        )
