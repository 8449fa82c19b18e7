"""m2pals:countendmembers"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputNumber

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.counting import COUNT_OUTPUTS, COUNT_SETTINGS
from ..algorithm import Algorithm
from ..parameters import INPUT, add_image, add_outputs, add_settings
from ..resources import tr
from ..values import Values

HYSIME = "HYSIME"
SUGGESTED = "SUGGESTED"


class CountEndmembers(Algorithm):
    outputs = COUNT_OUTPUTS

    def name(self) -> str:
        return "countendmembers"

    def displayName(self) -> str:
        return tr("Count endmembers")

    def shortHelpString(self) -> str:
        return tr(
            "Estimates how many materials an image holds, and plots the error against the number "
            "of endmembers. The suggested number is where a further endmember gains little. HySime "
            "counts the directions that hold more signal than noise, which on real images is an "
            "upper bound.\n"
            "Example: run 'Create example scene', choose its image here, and open the report."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_image(self)
        add_settings(self, COUNT_SETTINGS)
        add_outputs(self, self.outputs)
        self.addOutput(QgsProcessingOutputNumber(HYSIME, tr("Estimate by HySime")))
        self.addOutput(QgsProcessingOutputNumber(SUGGESTED, tr("Suggested number of endmembers")))

    def read_inputs(self, values: Values) -> None:
        self._raster, self._settings = values.raster(INPUT), values.settings(COUNT_SETTINGS)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.count import count_endmembers

        estimate = count_endmembers(self._raster, self.paths, feedback=feedback, **self._settings)
        return {HYSIME: estimate.hysime, SUGGESTED: estimate.suggested}
