"""m2pals:examplescene"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputFile,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFolderDestination,
)

from ...m2pals_qgis.feedback import Feedback
from ..algorithm import Algorithm
from ..areas_layer import prepare_areas
from ..loading import Shown, load_also, load_in_group
from ..resources import tr
from ..styles import style_composite
from ..values import Values

OUTPUT = "OUTPUT"
SCENE = "SCENE"
AREAS = "AREAS"
LIBRARY = "LIBRARY"
TRUE_FRACTIONS = "TRUE_FRACTIONS"
TRUE_ENDMEMBERS = "TRUE_ENDMEMBERS"
_NATURAL_COLOUR_BANDS = (14, 9, 5)


class ExampleScene(Algorithm):
    _files: dict[str, str]

    def name(self) -> str:
        return "examplescene"

    def displayName(self) -> str:
        return tr("Create example scene")

    def shortHelpString(self) -> str:
        return tr(
            "Writes a small generated image of vegetation, soil, roofs and water, with rough "
            "areas, a spectral library, and the true fractions and endmembers.\n"
            "Example: run this, then run 'Unmix' on the image and the areas that it loads."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.addParameter(QgsProcessingParameterFolderDestination(OUTPUT, tr("Folder")))
        self.addOutput(QgsProcessingOutputRasterLayer(SCENE, tr("Example image")))
        self.addOutput(QgsProcessingOutputVectorLayer(AREAS, tr("Example areas")))
        self.addOutput(QgsProcessingOutputFile(LIBRARY, tr("Example library")))
        self.addOutput(QgsProcessingOutputRasterLayer(TRUE_FRACTIONS, tr("True fractions")))
        self.addOutput(QgsProcessingOutputFile(TRUE_ENDMEMBERS, tr("True endmembers")))

    def read_inputs(self, values: Values) -> None:
        self._folder = values.destination(OUTPUT)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.example import write_example

        written = write_example(self._folder, feedback=feedback)
        self._files = {key.upper(): str(path) for key, path in written.items()}
        return {OUTPUT: self._folder, **self._files}

    def style_results(self, context: QgsProcessingContext) -> None:
        if context.project() is None:
            return
        for name in (SCENE, AREAS, TRUE_FRACTIONS):
            load_also(context, self._files[name], self.outputDefinition(name).description())
        natural = partial(style_composite, bands=_NATURAL_COLOUR_BANDS, limits=[(0, 4000)] * 3)
        layers = [
            Shown(self._files[AREAS], prepare_areas, is_input=True),
            Shown(self._files[SCENE], natural, is_input=True),
            Shown(self._files[TRUE_FRACTIONS], visible=False),
        ]
        load_in_group(context, tr("M2PALS example"), layers)
