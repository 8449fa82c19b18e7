"""The layers that a dialog starts with. Left to itself, QGIS offers the active or first raster."""

from __future__ import annotations

from pathlib import Path

import qgis.utils
from qgis.core import QgsApplication, QgsProcessingParameterDefinition, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QThread

from .loading import RESULT
from .resources import tr
from .unmixing_layers import RUN_FILES


def start_with_image(parameter: QgsProcessingParameterDefinition) -> None:
    images = [each for each in _rasters() or () if not each.customProperty(RESULT)]
    if images := [each for each in images if each.bandCount() > 1 and not _is_fractions(each)]:
        parameter.setGuiDefaultValueOverride(images[0].id())


def start_with_fractions(parameter: QgsProcessingParameterDefinition, skip: int = 0) -> None:
    """The active or topmost fractions, or those that lie `skip` further down."""
    fractions = list(filter(_is_fractions, _rasters() or ()))[skip:]
    if fractions:
        parameter.setGuiDefaultValueOverride(fractions[0].id())
    else:
        start_empty(parameter)


def start_empty(parameter: QgsProcessingParameterDefinition) -> None:
    """For a required layer that cannot be guessed. The box shows a text that is no layer."""
    if _rasters() is not None:
        parameter.setGuiDefaultValueOverride(tr("Choose a layer"))


def _is_fractions(layer: QgsRasterLayer) -> bool:
    stem = Path(layer.source()).stem.lower()
    is_named_so = stem.startswith("fractions") and not stem.endswith("_colour")
    return is_named_so or bool(layer.customProperty(RUN_FILES))


def _rasters() -> list[QgsRasterLayer] | None:
    """The active one first, then from the top. None where no dialog can be asking."""
    iface = qgis.utils.iface
    if iface is None or QThread.currentThread() != QgsApplication.instance().thread():
        return None
    listed = [node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    layers = dict.fromkeys([iface.activeLayer(), *listed])
    rasters = [each for each in layers if isinstance(each, QgsRasterLayer)]
    return [each for each in rasters if each.providerType() == "gdal"]
