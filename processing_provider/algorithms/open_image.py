"""m2pals:openimage"""

from __future__ import annotations

import re
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsRasterLayer,
)

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.image import OpenSettings
from ...m2pals_qgis.spectra.bands import LEVEL_TAG, PRODUCT_TAG
from ..algorithm import Algorithm
from ..layers import raster_path
from ..loading import style_on_load
from ..parameters import add, add_settings
from ..resources import tr
from ..styles import percentiles, style_composite
from ..values import Values, is_path

PRODUCT = "PRODUCT"
FOLDER = "FOLDER"
INPUT = "INPUT"
OUTPUT = "OUTPUT"
_BRIGHT_GROUND = 0.3  # reflectance; a stretch up to the clouds would leave the ground black


class _ImageDestination(QgsProcessingParameterRasterDestination):
    def clone(self) -> _ImageDestination:
        return _ImageDestination(self.name(), self.description())

    def defaultFileExtension(self) -> str:
        return "vrt"

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["vrt", "tif"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        return [("VRT", "vrt"), ("GTiff", "tif")]

    def isSupportedOutputValue(self, value: Any, context: QgsProcessingContext) -> tuple[bool, str]:
        return True, ""


class OpenImage(Algorithm):
    def name(self) -> str:
        return "openimage"

    def displayName(self) -> str:
        return tr("Open image")

    def tags(self) -> list[str]:
        return [*super().tags(), *tr("sentinel,landsat,enmap,emit,prisma,stack,mosaic").split(",")]

    def shortHelpString(self) -> str:
        return tr(
            "Gives one layer to draw on, in true colours, from a downloaded product, from band "
            "files in any order, or from adjoining tiles.\n"
            "It knows Sentinel-2, Landsat 4 to 9, EnMAP, EMIT, PRISMA, NEON and DESIS, with their "
            "scales, wavelengths and cloud masks. A VRT copies nothing, so keep the download. A "
            "file that ends in .tif is a copy as reflectance.\n"
            "Example: choose a Sentinel-2 ZIP file as the product, then draw areas on the layer."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        folder, rasters = (
            QgsProcessingParameterFile.Behavior.Folder,
            QgsProcessing.SourceType.TypeRaster,
        )
        add(
            self,
            QgsProcessingParameterFile(PRODUCT, tr("Product file"), optional=True),
            tr("The archive as downloaded, its metadata file, or its .nc, .he5 or .h5 file."),
        )
        add(
            self,
            QgsProcessingParameterFile(FOLDER, tr("Or a folder"), folder, optional=True),
            tr("An unpacked product, or a folder of band files or tiles."),
        )
        add(
            self,
            QgsProcessingParameterMultipleLayers(
                INPUT, tr("Or band files or tiles"), rasters, optional=True
            ),
            tr("In any order. A single band of a product opens all of it."),
        )
        add_settings(self, [OpenSettings])
        self.addParameter(_ImageDestination(OUTPUT, tr("Image")))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        # The job checks the files, among which may be products that QGIS cannot load.
        return super().checkParameterValues({**parameters, INPUT: None}, context)

    def read_inputs(self, values: Values) -> None:
        self._paths = [
            self.parameterAsFile(values.parameters, name, values.context)
            for name in (PRODUCT, FOLDER)
            if values.is_set(name)
        ]
        if values.is_set(INPUT):
            given = values.parameters[INPUT]
            for each in given if isinstance(given, list) else [given]:
                self._paths += _rasters(Values(self, {INPUT: each}, values.context))
        self._settings = values.settings([OpenSettings])
        self._out = self.parameterAsOutputLayer(values.parameters, OUTPUT, values.context)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.geo.backend import backend
        from ...m2pals_qgis.jobs.open_image import open_image
        from ...m2pals_qgis.products.product import RADIANCE
        from ...m2pals_qgis.products.true_colours import true_colours

        open_image(self._paths, self._out, feedback=feedback, **self._settings)
        with closing(backend().open_raster(self._out)) as image:
            self._colours = [band + 1 for band in true_colours(image)]
            tags = image.tags()
            self._is_reflectance = PRODUCT_TAG in tags and tags.get(LEVEL_TAG) != RADIANCE
        return {OUTPUT: self._out}

    def style_results(self, context: QgsProcessingContext) -> None:
        if self._colours:
            style = _up_to_bright_ground if self._is_reflectance else _stretched
            style_on_load(context, self._out, partial(style, bands=self._colours))
        is_made_up = re.fullmatch(rf"{OUTPUT}|image_\d+", Path(self._out).stem)
        if context.willLoadLayerOnCompletion(self._out) and is_made_up:
            details = context.layerToLoadOnCompletionDetails(self._out)
            details.name, details.forceName = Path(self._paths[0]).stem, True


def _rasters(values: Values) -> list[str]:
    value = values.parameters[INPUT]
    if is_path(value, values.context):
        return [value]
    return [raster_path(layer) for layer in values.vector_layers(INPUT)] or [str(value)]


def _up_to_bright_ground(layer: QgsRasterLayer, bands: list[int]) -> None:
    """In a desert or on snow, even the darkest tenth is bright. Cloud seldom hides all of it."""
    (dark,) = percentiles(layer, bands[0], [10])
    style_composite(layer, bands, [(0, min(max(_BRIGHT_GROUND, 2 * dark), 1))] * 3)


def _stretched(layer: QgsRasterLayer, bands: list[int]) -> None:
    """One stretch for the three bands keeps the colours true."""
    cuts = [percentiles(layer, band, (1, 98)) for band in bands]
    style_composite(layer, bands, [(min(map(min, cuts)), max(map(max, cuts)))] * 3)
