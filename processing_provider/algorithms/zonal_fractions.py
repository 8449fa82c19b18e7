"""m2pals:zonalfractions"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingContext, QgsProcessingParameterFeatureSource

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.fractions import ZONAL_OUTPUTS, ZonalSettings
from ..algorithm import Algorithm
from ..loading import Shown, load_in_group
from ..parameters import INPUT, add, add_fractions_layer, add_outputs, add_settings
from ..resources import tr
from ..values import Values
from ..zone_layers import style_zones

ZONES = "ZONES"


class ZonalFractions(Algorithm):
    outputs = ZONAL_OUTPUTS

    def name(self) -> str:
        return "zonalfractions"

    def displayName(self) -> str:
        return tr("Material areas by zone")

    def shortHelpString(self) -> str:
        return tr(
            "Gives each material's area in each polygon, in true square metres on the ellipsoid "
            "whatever the CRS, and its share of the mapped ground. A pixel on a border counts with "
            "the part that lies inside. The area without data is given too. Labelled check plots "
            "add areas without bias, and 95 % intervals.\n"
            "The zones are shaded by the first material. The others are under Styles in the "
            "layer's menu.\n"
            "Example: choose the fractions from 'Unmix' and a layer of districts, to get the "
            "vegetation of each district in the field vegetation_m2."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_fractions_layer(self, INPUT, tr("Fractions"))
        polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
        add(
            self,
            QgsProcessingParameterFeatureSource(ZONES, tr("Zones"), polygons),
            tr("Polygons in any CRS. They may overlap, and their fields are kept."),
        )
        add_settings(self, [ZonalSettings])
        add_outputs(self, self.outputs)

    def read_inputs(self, values: Values) -> None:
        self._fractions, self._zones = values.raster(INPUT), values.features(ZONES)
        self._settings = values.settings([ZonalSettings])

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.zonal import zonal_fractions

        self._areas = zonal_fractions(
            self._fractions, self._zones, self.paths, feedback=feedback, **self._settings
        )
        return {}

    def style_results(self, context: QgsProcessingContext) -> None:
        zones = Shown(self.paths["layer"], partial(style_zones, areas=self._areas), expanded=True)
        load_in_group(context, tr("Areas by zone"), [zones])
