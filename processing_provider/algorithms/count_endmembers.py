"""m2pals:countendmembers"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingOutputNumber

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.counting import COUNT_OUTPUTS, COUNT_SETTINGS
from ..algorithm import Algorithm, Job
from ..parameters import INPUT, add_image, add_outputs, add_settings
from ..resources import tr
from ..values import Values

HYSIME = "HYSIME"
SUGGESTED = "SUGGESTED"


class CountEndmembers(Algorithm):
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
        add_outputs(self, COUNT_OUTPUTS)
        self.addOutput(QgsProcessingOutputNumber(HYSIME, tr("Estimate by HySime")))
        self.addOutput(QgsProcessingOutputNumber(SUGGESTED, tr("Suggested number of endmembers")))

    def prepare_job(self, parameters: dict[str, Any], context: QgsProcessingContext) -> Job:
        from ...m2pals_qgis.jobs.count import count_endmembers

        values = Values(self, parameters, context)
        raster, settings = values.raster(INPUT), values.settings(COUNT_SETTINGS)
        paths = values.outputs(COUNT_OUTPUTS)

        def job(feedback: Feedback) -> dict[str, Any]:
            estimate = count_endmembers(raster, paths, feedback=feedback, **settings)
            files = {each.parameter: paths[each.key] for each in COUNT_OUTPUTS if each.key in paths}
            return {**files, HYSIME: estimate.hysime, SUGGESTED: estimate.suggested}

        return job
