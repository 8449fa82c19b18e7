"""m2pals:unmix"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
)

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.jobs import UNMIX_SETTINGS
from ...m2pals_qgis.settings.outputs import UNMIX_OUTPUTS
from ..layer_colours import run_colours
from ..layers import as_library, holds_spectra, snapshot
from ..parameters import AREA_TYPES, AREAS, INPUT, add, add_image
from ..resources import tr
from ..run_dialog import add_by_topic, add_in_front
from ..values import Values
from .unmixing import UnmixingAlgorithm

LIBRARY = "LIBRARY"
MORE_DICTIONARIES = "MORE_DICTIONARIES"


class Unmix(UnmixingAlgorithm):
    outputs = UNMIX_OUTPUTS

    def name(self) -> str:
        return "unmix"

    def displayName(self) -> str:
        return tr("Unmix")

    def shortHelpString(self) -> str:
        return tr(
            "Finds the pure pixels inside rough areas, or the best spectra of a library, and maps "
            "how much of each material every pixel holds.\n"
            "Draw a polygon where a material is the most plentiful one, and name it in a field "
            "called material, class or name. Areas and spectra of one name are pooled. A field "
            "called count says how many endmembers a material gives: 2, &lt;=2, &gt;=1, 1..3, 0, "
            "all or auto. Without it, each gives one.\n"
            "Fractions has a band for each material, summing to one. Abundances has a band for "
            "each endmember, as solved. A high residual shows where a material is missing. The "
            "log says what was decided about the inputs.\n"
            "Example: run 'Create example scene', choose its image and its areas here, and run."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_image(self)
        add(
            self,
            QgsProcessingParameterFeatureSource(AREAS, tr("Areas"), AREA_TYPES, optional=True),
            tr("Rough polygons, or points, each named after its main material."),
        )
        add_in_front(self, UNMIX_SETTINGS, "material_field")
        add(
            self,
            QgsProcessingParameterFile(LIBRARY, tr("Spectral library"), optional=True),
            tr("A table, an ENVI library or another file of spectra. It is matched to the image."),
        )
        add_in_front(self, UNMIX_SETTINGS, "library_material_field", "counts", "mask", "plots")
        add(
            self,
            QgsProcessingParameterMultipleLayers(
                MORE_DICTIONARIES,
                tr("Materials") + ": " + tr("More areas and library tables"),
                QgsProcessing.SourceType.TypeVector,
                optional=True,
            ),
            tr("Layers with geometry are areas, and tables are libraries."),
            advanced=True,
        )
        add_by_topic(self, UNMIX_SETTINGS)
        self.add_result_parameters()

    def read_inputs(self, values: Values) -> None:
        self._raster = values.raster(INPUT)
        self._areas = [values.features(AREAS)] if values.is_set(AREAS) else []
        self._libraries = [values.library(LIBRARY)] if values.is_set(LIBRARY) else []
        for layer in values.vector_layers(MORE_DICTIONARIES):
            if holds_spectra(layer):
                self._libraries.append(as_library(layer))
            else:
                self._areas.append(snapshot(layer))
        self.settings = values.settings(UNMIX_SETTINGS)
        styled = [values.vector_layer(AREAS), *values.vector_layers(MORE_DICTIONARIES)]
        field = self.settings.get("material_field", "")
        self._colours = run_colours(values.context.project(), styled, field)
        self.title = tr("Unmixed {image}").format(image=values.layer_name(INPUT))

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.unmix import unmix

        self.result = unmix(
            self._raster,
            self.paths,
            areas=self._areas,
            libraries=self._libraries,
            colours=self._colours,
            feedback=feedback,
            **self.settings,
        )
        return self.summary(feedback)
