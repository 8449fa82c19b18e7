"""Turns the parameters of `m2pals:unmix` into work for the background thread."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.image import ImageSettings
from ...m2pals_qgis.settings.jobs import UNMIX_SETTINGS
from ..layer_colours import run_colours
from ..layers import deferred_snapshot
from ..values import Values
from .worker import Work

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.preview import Composite, Preview, Previewer


def preview_work(
    unmix: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> Work:
    """The work touches no layer, so layers may be removed while it runs."""
    values = Values(unmix, parameters, context)
    raster, settings = values.raster("INPUT"), values.settings(UNMIX_SETTINGS)
    layers = [values.vector_layer("AREAS")] if values.is_set("AREAS") else []
    libraries = [values.library("LIBRARY")] if values.is_set("LIBRARY") else []
    readers = [deferred_snapshot(layer) for layer in layers]
    colours = run_colours(context.project(), layers, settings.get("material_field", ""))

    def work(previewer: Previewer, feedback: Feedback) -> Preview:
        areas = [read(feedback.check) for read in readers]
        return previewer.update(
            raster, areas=areas, libraries=libraries, colours=colours, feedback=feedback, **settings
        )

    return work


def composite_work(
    unmix: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> Work:
    values = Values(unmix, parameters, context)
    raster, settings = values.raster("INPUT"), values.settings([ImageSettings])

    def work(previewer: Previewer, feedback: Feedback) -> Composite:
        return previewer.composite(raster, feedback=feedback, **settings)

    return work
