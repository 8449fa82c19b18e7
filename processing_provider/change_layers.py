"""How a raster of changes or errors appears in the project: a layer for each material."""

from __future__ import annotations

from functools import partial

from qgis.core import QgsLayerTreeGroup, QgsProcessingContext, QgsRasterLayer

from .loading import Shown, load_in_group, view_of
from .resources import tr

_MOST_VIEWS = 24


def show_differences(context: QgsProcessingContext, path: str, title: str, views: str) -> None:
    load_in_group(context, title, [Shown(path, above=partial(by_material, title=views))])


def by_material(change: QgsRasterLayer, title: str = "") -> QgsLayerTreeGroup | None:
    """Each view takes the diverging style that lies beside the file, on its own band."""
    if change.bandCount() > _MOST_VIEWS:
        return None
    group = QgsLayerTreeGroup(title or tr("Change by material"))
    for band in range(1, change.bandCount() + 1):
        layer = view_of(change, change.bandName(band).split(": ", 1)[-1])
        renderer = layer.renderer()
        (getattr(renderer, "setInputBand", None) or renderer.setBand)(band)
        group.addLayer(layer).setExpanded(band == 1)
    group.setIsMutuallyExclusive(True, 0)
    return group
