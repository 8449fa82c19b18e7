"""m2pals:zonalfractions"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterFeatureSource

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.fractions import ZONAL_OUTPUTS
from ..parameters import INPUT, add, add_outputs
from ..resources import tr
from ..values import Values
from .on_fractions import FractionsAlgorithm

ZONES = "ZONES"


class ZonalFractions(FractionsAlgorithm):
    outputs = ZONAL_OUTPUTS

    def name(self) -> str:
        return "zonalfractions"

    def displayName(self) -> str:
        return tr("Material areas by zone")

    def shortHelpString(self) -> str:
        return tr(
            "Gives each material's area in each polygon, in true square metres on the ellipsoid "
            "whatever the CRS, and its share of the mapped ground. A pixel on a border counts with "
            "the part that lies inside. The area without data is given too.\n"
            "Example: choose the fractions from 'Unmix' and a layer of districts, to get the "
            "vegetation of each district in the field vegetation_m2."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add_fractions(INPUT, tr("Fractions"))
        polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
        add(
            self,
            QgsProcessingParameterFeatureSource(ZONES, tr("Zones"), polygons),
            tr("Polygons in any CRS. They may overlap, and their fields are kept."),
        )
        add_outputs(self, self.outputs)

    def read_inputs(self, values: Values) -> None:
        self._fractions, self._zones = values.raster(INPUT), values.features(ZONES)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.zonal import zonal_fractions

        zonal_fractions(self._fractions, self._zones, self.paths, feedback=feedback)
        return {}
