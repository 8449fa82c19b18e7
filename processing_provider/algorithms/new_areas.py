"""m2pals:newareas"""

from __future__ import annotations

import os
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...m2pals_qgis.core.errors import OutputError
from ...m2pals_qgis.feedback import Feedback
from ..algorithm import Algorithm
from ..areas_layer import COUNT, MATERIAL, prepare_areas
from ..loading import style_on_load
from ..parameters import add
from ..resources import tr
from ..values import Values

INPUT = "INPUT"
OUTPUT = "OUTPUT"


class NewAreas(Algorithm):
    _destination = ""

    def name(self) -> str:
        return "newareas"

    def displayName(self) -> str:
        return tr("New areas layer")

    def shortHelpString(self) -> str:
        return tr(
            "Makes an empty polygon layer for 'Unmix', ready for drawing. Its form asks for each "
            "area's main material, and for how many endmembers that material gives. Each material "
            "gets a label and a colour, which the results keep.\n"
            "A temporary layer is kept inside the project when that is saved.\n"
            "Example: run this, draw a rough polygon over a lake with Add Polygon Feature and call "
            "it water, do the same for the other materials, and run 'Unmix'."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add(
            self,
            QgsProcessingParameterRasterLayer(INPUT, tr("Image"), optional=True),
            tr("The areas get its coordinate system, or else the project's."),
        )
        polygons = QgsProcessing.SourceType.TypeVectorPolygon
        self.addParameter(QgsProcessingParameterFeatureSink(OUTPUT, tr("Areas"), polygons))

    def read_inputs(self, values: Values) -> None:
        parameters, context = values.parameters, values.context
        # Only the name: given the whole definition, QGIS would try to load it as a layer too.
        named = {OUTPUT: getattr(parameters.get(OUTPUT), "sink", parameters.get(OUTPUT))}
        # Pressing Run a second time would wipe out what was drawn since the first.
        if os.path.exists(path := self.parameterAsOutputLayer(named, OUTPUT, context)):
            raise OutputError(
                tr("'{path}' exists, and may hold drawn areas. Choose a new file.").format(
                    path=path
                )
            )
        template = QgsVectorLayer(
            f"None?field={MATERIAL}:string&field={COUNT}:string", "", "memory"
        )
        crs = self._crs(parameters, context)
        sink, self._destination = self.parameterAsSink(
            parameters, OUTPUT, context, template.fields(), QgsWkbTypes.Type.Polygon, crs
        )
        del sink
        layer = QgsProcessingUtils.mapLayerFromString(self._destination, context)
        if layer is not None and layer.dataProvider().storageType() == "GPKG":
            prepare_areas(layer)
            save = getattr(layer, "saveStyleToDatabaseV2", None) or layer.saveStyleToDatabase
            save("M2PALS", "", True, "")

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        return {OUTPUT: self._destination}

    def _crs(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> QgsCoordinateReferenceSystem:
        image = self.parameterAsRasterLayer(parameters, INPUT, context)
        owner = context.project() if image is None else image
        return QgsCoordinateReferenceSystem() if owner is None else owner.crs()

    def style_results(self, context: QgsProcessingContext) -> None:
        style_on_load(context, self._destination, _start_drawing)


def _start_drawing(layer: QgsVectorLayer) -> None:
    prepare_areas(layer)
    layer.startEditing()
