"""m2pals:unmixseries"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsRasterLayer,
)

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.series import SERIES_OUTPUTS, SeriesSettings
from ..algorithm import Algorithm
from ..layer_colours import project_colours
from ..parameters import INPUT, add, add_settings
from ..resources import tr
from ..result_folder import FOLDER
from ..series_layers import show_series
from ..values import Values

ENDMEMBERS = "ENDMEMBERS"
MASKS = "MASKS"
ZONES = "ZONES"
LOAD = "LOAD"
FRACTIONS = "FRACTIONS"
FAILED = "FAILED"
_SUMMARIES = {f"WITH_{each.parameter}": each for each in SERIES_OUTPUTS if not each.by_default}


class UnmixSeries(Algorithm):
    def name(self) -> str:
        return "unmixseries"

    def displayName(self) -> str:
        return tr("Unmix a series of dates")

    def shortHelpString(self) -> str:
        return tr(
            "Unmixes many images or products with one endmember table, each with its own cloud "
            "mask. Gives the fractions of each date as layers for the Temporal Controller, a table "
            "of each material in each zone on each date, and a page of charts. Dates come from the "
            "metadata or the file names. A repeat into the same folder adds only the new dates.\n"
            "Example: unmix one clear summer image with 'Unmix'. Give its endmember table here "
            "with five years of images and forest stands as zones, and see when each was cut."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        rasters = QgsProcessing.SourceType.TypeRaster
        polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
        add(
            self,
            QgsProcessingParameterMultipleLayers(INPUT, tr("Images"), rasters),
            tr("Layers, files or products. They may differ in extent."),
        )
        add(
            self,
            QgsProcessingParameterFile(ENDMEMBERS, tr("Endmember table")),
            tr("The table of an earlier run, or any library."),
        )
        add(
            self,
            QgsProcessingParameterMultipleLayers(MASKS, tr("Cloud masks"), rasters, optional=True),
            tr("One for each image, paired by name or by date. Products bring their own."),
        )
        add(
            self,
            QgsProcessingParameterFeatureSource(ZONES, tr("Zones"), polygons, optional=True),
            tr("Without them, the image is one zone."),
        )
        add_settings(self, SeriesSettings.groups())
        for name, output in _SUMMARIES.items():
            add(self, QgsProcessingParameterBoolean(name, tr(output.label), False))
        add(self, QgsProcessingParameterBoolean(LOAD, tr("Add the maps to the project"), True))
        add(
            self,
            QgsProcessingParameterFolderDestination(FOLDER, tr("Folder for all results")),
            tr("Choose a lasting one, so that a later run can add dates."),
        )
        kinds = {".csv": QgsProcessingOutputFile, "html": QgsProcessingOutputHtml}
        for each in SERIES_OUTPUTS:
            kind = kinds.get(each.file[-4:], QgsProcessingOutputRasterLayer)
            self.addOutput(kind(each.parameter, tr(each.label)))
        self.addOutput(QgsProcessingOutputMultipleLayers(FRACTIONS, tr("Fractions of each date")))
        self.addOutput(QgsProcessingOutputNumber(FAILED, tr("Images that failed")))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """QGIS would refuse all for a product or one damaged file. It accepts any layer."""
        lists = {name: QgsRasterLayer() for name in (INPUT, MASKS) if parameters.get(name)}
        return super().checkParameterValues({**parameters, **lists}, context)

    def read_inputs(self, values: Values) -> None:
        self._rasters, self._masks = values.rasters(INPUT), values.rasters(MASKS)
        self._endmembers = values.library(ENDMEMBERS)
        self._zones = values.features(ZONES) if values.is_set(ZONES) else None
        self._settings = values.settings(SeriesSettings.groups())
        self._colours = project_colours(values.context.project())
        self._folder = values.destination(FOLDER)
        self._also = [output.key for name, output in _SUMMARIES.items() if values.flag(name)]
        self._loads = values.flag(LOAD)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.series import unmix_series

        self._series = series = unmix_series(
            self._rasters,
            self._endmembers,
            self._folder,
            zones=self._zones,
            masks=self._masks,
            also=self._also,
            colours=self._colours,
            feedback=feedback,
            **self._settings,
        )
        written = [each for each in SERIES_OUTPUTS if each.key in series.files]
        return {
            **{each.parameter: str(series.files[each.key]) for each in written},
            FOLDER: self._folder,
            FRACTIONS: [str(path) for path in series.fractions.values()],
            FAILED: len(series.failures),
        }

    def style_results(self, context: QgsProcessingContext) -> None:
        if self._loads and context.project() is not None:
            show_series(context, self._series)
