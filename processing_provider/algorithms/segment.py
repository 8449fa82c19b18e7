"""m2pals:segment"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProcessingContext

from ...m2pals_qgis.settings.labels import SEGMENT_SETTINGS
from ..algorithm import Job
from ..parameters import INPUT, add_image, add_settings
from ..resources import tr
from ..values import Values
from .labelling import LabellingAlgorithm


class Segment(LabellingAlgorithm):
    def name(self) -> str:
        return "segment"

    def displayName(self) -> str:
        return tr("Segment image (H2NMF)")

    def shortHelpString(self) -> str:
        return tr(
            "Splits the image into segments of like spectra, with nothing drawn. Brightness and "
            "position play no part, so a segment can lie in many patches.\n"
            "Give the labels to 'Unmix' as its label raster: it picks an endmember in each "
            "segment. To name the segments first, ask for the polygons, edit their fields material "
            "and count, and give those as the areas. Segments of one name are pooled, and the "
            "count 0 leaves one out.\n"
            "Example: run 'Create example scene', and split its image into 6 segments."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_image(self)
        add_settings(self, SEGMENT_SETTINGS)
        self.add_label_outputs(config)

    def prepare_job(self, parameters: dict[str, Any], context: QgsProcessingContext) -> Job:
        from ...m2pals_qgis.jobs.segment import segment

        values = Values(self, parameters, context)
        settings = values.settings(SEGMENT_SETTINGS)
        return self.job_for(partial(segment, values.raster(INPUT), **settings), values)
