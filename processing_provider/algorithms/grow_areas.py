"""m2pals:growareas"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingParameterFeatureSource

from ...m2pals_qgis.settings.labels import GROW_SETTINGS
from ..algorithm import Job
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

    def prepare_job(self, parameters: dict[str, Any], context: QgsProcessingContext) -> Job:
        from ...m2pals_qgis.jobs.grow import grow_areas

        values = Values(self, parameters, context)
        settings = values.settings(GROW_SETTINGS)
        workflow = partial(grow_areas, values.raster(INPUT), values.features(AREAS), **settings)
        styled = [values.vector_layer(AREAS)]
        colours = run_colours(context.project(), styled, settings.get("material_field", ""))
        return self.job_for(partial(workflow, colours=colours), values)
