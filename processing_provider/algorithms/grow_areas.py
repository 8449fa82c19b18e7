"""m2pals:growareas"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterFeatureSource

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.labels import GROW_SETTINGS
from ..layer_colours import run_colours
from ..parameters import AREA_TYPES, AREAS, INPUT, add, add_image, add_settings
from ..resources import tr
from ..values import Values
from .labelling import LabellingAlgorithm


class GrowAreas(LabellingAlgorithm):
    def name(self) -> str:
        return "growareas"

    def displayName(self) -> str:
        return tr("Grow areas")

    def shortHelpString(self) -> str:
        return tr(
            "Learns each material from a few small areas, and gives every pixel the most likely "
            "one, smoothed so that neighbours agree. Pixels in the areas keep their material.\n"
            "Unlike those of 'Unmix', these areas should be clean: a few pixels each, of nothing "
            "but their material. Name them in a field called material, class or name.\n"
            "The labels keep those names. Give them to 'Unmix' as its label raster, to search the "
            "whole image for each material's endmember.\n"
            "Example: run 'Create example scene', draw a small area of each material, and run."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_image(self)
        add(
            self,
            QgsProcessingParameterFeatureSource(AREAS, tr("Training areas"), AREA_TYPES),
            tr("Small polygons, or points, of at least two materials."),
        )
        add_settings(self, GROW_SETTINGS)
        self.add_label_outputs(config)

    def read_inputs(self, values: Values) -> None:
        self._raster, self._areas = values.raster(INPUT), values.features(AREAS)
        self._settings = values.settings(GROW_SETTINGS)
        styled, field = [values.vector_layer(AREAS)], self._settings.get("material_field", "")
        self._colours = run_colours(values.context.project(), styled, field)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.grow import grow_areas

        self.result = grow_areas(
            self._raster,
            self._areas,
            out=self.paths["labels"],
            polygons=self.paths.get("polygons"),
            colours=self._colours,
            feedback=feedback,
            **self._settings,
        )
        return {}
