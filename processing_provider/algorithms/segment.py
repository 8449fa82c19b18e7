"""m2pals:segment"""

from __future__ import annotations

from typing import Any

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.labels import SEGMENT_SETTINGS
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

    def read_inputs(self, values: Values) -> None:
        self._raster, self._settings = values.raster(INPUT), values.settings(SEGMENT_SETTINGS)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.segment import segment

        self.result = segment(
            self._raster,
            out=self.paths["labels"],
            polygons=self.paths.get("polygons"),
            feedback=feedback,
            **self._settings,
        )
        return {}
