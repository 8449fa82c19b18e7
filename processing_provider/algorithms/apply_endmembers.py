"""m2pals:applyendmembers"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingParameterFile,
    QgsProcessingParameterRasterLayer,
)

from ...m2pals_qgis.settings.jobs import APPLY_SETTINGS
from ...m2pals_qgis.settings.outputs import APPLY_OUTPUTS
from ..algorithm import Job
from ..layer_colours import project_colours
from ..parameters import add, add_settings
from ..resources import tr
from ..values import Values
from .unmixing import UnmixingAlgorithm

INPUT = "INPUT"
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
        add(self, QgsProcessingParameterRasterLayer(INPUT, tr("Image")))
        add(
            self,
            QgsProcessingParameterFile(ENDMEMBERS, tr("Endmember table")),
            tr("The table of an earlier run, or any library."),
        )
        add_settings(self, APPLY_SETTINGS)
        self.add_result_parameters()

    def prepare_job(self, parameters: dict[str, Any], context: QgsProcessingContext) -> Job:
        from ...m2pals_qgis.jobs.apply import apply_endmembers

        values = Values(self, parameters, context)
        inputs = values.raster(INPUT), values.library(ENDMEMBERS)
        workflow = partial(apply_endmembers, *inputs, **values.settings(APPLY_SETTINGS))
        return self.job_for(partial(workflow, colours=project_colours(context.project())), values)
