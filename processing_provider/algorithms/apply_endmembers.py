"""m2pals:applyendmembers"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingParameterFile,
)

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.jobs import APPLY_SETTINGS
from ...m2pals_qgis.settings.outputs import APPLY_OUTPUTS
from ..layer_colours import project_colours
from ..parameters import INPUT, add, add_image
from ..resources import tr
from ..run_dialog import add_by_topic, add_in_front
from ..values import Values
from .unmixing import UnmixingAlgorithm

ENDMEMBERS = "ENDMEMBERS"


class ApplyEndmembers(UnmixingAlgorithm):
    outputs = APPLY_OUTPUTS

    def name(self) -> str:
        return "applyendmembers"

    def displayName(self) -> str:
        return tr("Apply endmembers")

    def shortHelpString(self) -> str:
        return tr(
            "Maps abundances for endmembers that you already have: every spectrum of an endmember "
            "table, or of any other library. The spectra are matched to the image's wavelengths "
            "and scale, and the log says how.\n"
            "Example: unmix one date with 'Unmix', then apply its endmember table to another date, "
            "so that both maps mean the same."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_image(self)
        add(
            self,
            QgsProcessingParameterFile(ENDMEMBERS, tr("Endmember table")),
            tr("The table of an earlier run, or any library."),
        )
        add_in_front(self, APPLY_SETTINGS, "mask", "plots")
        add_by_topic(self, APPLY_SETTINGS)
        self.add_result_parameters()

    def read_inputs(self, values: Values) -> None:
        self._raster, self._endmembers = values.raster(INPUT), values.library(ENDMEMBERS)
        self.settings = values.settings(APPLY_SETTINGS)
        self._colours = project_colours(values.context.project())
        self.title = tr("Unmixed {image}").format(image=values.layer_name(INPUT))

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.apply import apply_endmembers

        self.result = apply_endmembers(
            self._raster,
            self._endmembers,
            self.paths,
            colours=self._colours,
            feedback=feedback,
            **self.settings,
        )
        return self.summary(feedback)
