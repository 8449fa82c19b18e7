"""m2pals:importlibrary"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
)

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.library import IMPORT_SETTINGS
from ..algorithm import Algorithm
from ..layers import as_library
from ..parameters import add, add_settings
from ..resources import tr
from ..values import Values

INPUT = "INPUT"
FOLDER = "FOLDER"
TABLES = "TABLES"
LIKE = "LIKE"
OUTPUT = "OUTPUT"


class ImportLibrary(Algorithm):
    def name(self) -> str:
        return "importlibrary"

    def displayName(self) -> str:
        return tr("Import spectral library")

    def shortHelpString(self) -> str:
        return tr(
            "Turns spectra into one table with reflectance on 0-1, wavelengths in nanometres and "
            "all their metadata, or into an ENVI library (.sli) with its class table.\n"
            "It reads CSV and spreadsheets in any ordinary layout, ENVI, EcoSIS, SPECCHIO, "
            "ECOSTRESS, USGS, EnMAP-Box, ASD, SVC and Spectral Evolution files, folders of them, "
            "and table layers. 'Unmix' reads all of these too: import them to join, filter, "
            "resample or convert them.\n"
            "Example: choose a folder of field spectra and your image, and set the filter to "
            "name=grass* to get those spectra on the image's bands."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        folder = QgsProcessingParameterFile.Behavior.Folder
        tables = QgsProcessing.SourceType.TypeVector
        add(
            self,
            QgsProcessingParameterFile(INPUT, tr("Library file"), optional=True),
            tr("The format is found from the content."),
        )
        add(
            self,
            QgsProcessingParameterFile(FOLDER, tr("Folder of spectra"), folder, optional=True),
            tr("Every library in it and in its subfolders."),
        )
        add(
            self,
            QgsProcessingParameterMultipleLayers(TABLES, tr("Table layers"), tables, optional=True),
            tr("Tables of spectra or EnMAP-Box libraries that are open in QGIS."),
        )
        add(
            self,
            QgsProcessingParameterRasterLayer(LIKE, tr("Resample to image"), optional=True),
            tr("The spectra are put on this raster's bands."),
        )
        add_settings(self, IMPORT_SETTINGS)
        formats = tr("Endmember table (*.csv);;ENVI spectral library (*.sli)")
        self.addParameter(QgsProcessingParameterFileDestination(OUTPUT, tr("Library"), formats))

    def read_inputs(self, values: Values) -> None:
        self._sources = [values.library(name) for name in (INPUT, FOLDER) if values.is_set(name)]
        self._sources += [as_library(layer) for layer in values.vector_layers(TABLES)]
        self._like = values.raster(LIKE) if values.is_set(LIKE) else None
        self._settings, self._out = values.settings(IMPORT_SETTINGS), values.destination(OUTPUT)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.import_library import import_library

        import_library(
            self._sources, self._out, like=self._like, feedback=feedback, **self._settings
        )
        return {OUTPUT: self._out}
