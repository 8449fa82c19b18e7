"""m2pals:extractendmembers"""

from __future__ import annotations

from typing import Any

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.extraction import EXTRACT_SETTINGS
from ...m2pals_qgis.settings.outputs import EXTRACT_OUTPUTS
from ..parameters import INPUT, add_image, add_settings
from ..resources import tr
from ..values import Values
from .unmixing import UnmixingAlgorithm


class ExtractEndmembers(UnmixingAlgorithm):
    outputs = EXTRACT_OUTPUTS

    def name(self) -> str:
        return "extractendmembers"

    def displayName(self) -> str:
        return tr("Extract endmembers")

    def shortHelpString(self) -> str:
        return tr(
            "Picks endmembers among the image's own pixels, without areas or a library. They are "
            "only numbered: look at the picked pixels to see what they are.\n"
            "mpnals searches for the pixels that fit the whole image best. spa, snpa, nfindr, vca "
            "and sdsomp take the most extreme pixels, which finds rare materials but also faulty "
            "pixels. glup and fgnsr take the extreme pixels that explain most others.\n"
            "Give the endmember table to 'Apply endmembers' to map the abundances.\n"
            "Example: run 'Create example scene', and extract 4 endmembers from its image."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_image(self)
        add_settings(self, EXTRACT_SETTINGS)
        self.add_result_parameters()

    def read_inputs(self, values: Values) -> None:
        self._raster, self.settings = values.raster(INPUT), values.settings(EXTRACT_SETTINGS)
        self.title = tr("Endmembers of {image}").format(image=values.layer_name(INPUT))

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.extract import extract_endmembers

        self.result = extract_endmembers(
            self._raster, self.paths, feedback=feedback, **self.settings
        )
        return self.summary(feedback)
