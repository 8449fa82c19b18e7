"""Turns what the panel holds into work for the background thread.

The work touches no layer, so layers may be removed while it runs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsMapLayer, QgsRasterLayer

from ...m2pals_qgis.core.errors import UnusableDataError
from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.jobs import UNMIX_SETTINGS
from ...m2pals_qgis.settings.library import LibrarySettings
from ..layer_colours import run_colours
from ..layers import deferred_snapshot, raster_path
from ..values import Values
from .worker import Work

if TYPE_CHECKING:
    from ...m2pals_qgis.inputs.scene import Scene
    from ...m2pals_qgis.jobs.preview import Previewer
    from ...m2pals_qgis.mapping.previews import Preview


def preview_work(values: Values) -> tuple[Work, Work]:
    """For a first picture, and for the exact one."""
    raster, settings = values.raster("INPUT"), values.settings(UNMIX_SETTINGS)
    layers = [values.vector_layer("AREAS")] if values.is_set("AREAS") else []
    libraries = [values.library("LIBRARY")] if values.is_set("LIBRARY") else []
    readers = [deferred_snapshot(layer) for layer in layers]
    colours = run_colours(values.context.project(), layers, settings.get("material_field", ""))
    given = {"libraries": libraries, "colours": colours, **settings}

    def inputs(feedback: Feedback) -> dict[str, Any]:
        if "areas" not in given:
            given["areas"] = [read(feedback.check) for read in readers]
        return {**given, "feedback": feedback}

    def draft(previewer: Previewer, feedback: Feedback) -> Preview | None:
        return previewer.draft(raster, **inputs(feedback))

    def update(previewer: Previewer, feedback: Feedback) -> Preview:
        try:
            return previewer.update(raster, **inputs(feedback))
        except UnusableDataError as error:
            # While plots are being labelled, there are too few at first.
            if "plots" not in error.settings or not (layers or libraries):
                raise
            feedback.notes.clear()
            feedback.warnings[:] = [str(error)]
            given["plots"] = None
            return previewer.update(raster, **inputs(feedback))

    return draft, update


def pixel_work(values: Values, x: float, y: float, fitted: bool) -> Work:
    raster, settings = values.raster("INPUT"), values.settings(UNMIX_SETTINGS)

    def work(previewer: Previewer, feedback: Feedback) -> object:
        previewer.open(raster, feedback=feedback, **settings)
        return previewer.fit_at(x, y, fitted)

    return work


def looking_work(values: Values, look: Callable[[Any, Scene], object]) -> Work:
    """`look` gets the module `jobs.looking`, which loads scipy, and the scene."""
    raster, settings = values.raster("INPUT"), values.settings(UNMIX_SETTINGS)

    def work(previewer: Previewer, feedback: Feedback) -> object:
        from ...m2pals_qgis.jobs import looking

        return look(looking, previewer.open(raster, feedback=feedback, **settings))

    return work


def library_work(values: Values) -> Work:
    source = values.library("LIBRARY")
    settings = LibrarySettings(**values.settings([LibrarySettings]))

    def work(previewer: Previewer, feedback: Feedback) -> object:
        from ...m2pals_qgis.inputs.libraries import open_library

        return open_library(source, settings, feedback)

    return work


def reference_work(layer: QgsMapLayer) -> Work:
    """Gives the errors by material, and the warnings."""
    path = raster_path(layer) if isinstance(layer, QgsRasterLayer) else ""
    read = None if path else deferred_snapshot(layer)

    def work(previewer: Previewer, feedback: Feedback) -> object:
        reference = read(feedback.check) if read else path
        return previewer.errors_against(reference, feedback), feedback.warnings

    return work
