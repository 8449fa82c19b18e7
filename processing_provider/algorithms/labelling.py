"""What the two algorithms that make label rasters share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsProcessingContext,
    QgsRasterLayer,
    QgsRendererCategory,
    QgsVectorLayer,
)

from ...m2pals_qgis.settings.outputs import LABEL_OUTPUTS
from ..algorithm import Algorithm
from ..areas_layer import MATERIAL, prepare_areas
from ..loading import style_on_load
from ..parameters import add_outputs
from ..styles import style_classes

if TYPE_CHECKING:
    from ...m2pals_qgis.writing.label_raster import Labelling


class LabellingAlgorithm(Algorithm):
    outputs = LABEL_OUTPUTS
    result: Labelling
    _is_intermediate: bool

    def add_label_outputs(self, config: Mapping[str, Any] | None) -> None:
        """A model that unmixes the labels says so in its step's `config`, and they load hidden."""
        self._is_intermediate = bool(config and config.get("intermediate"))
        add_outputs(self, self.outputs)

    def style_results(self, context: QgsProcessingContext) -> None:
        # Layers load in any order, so the raster could cover the fractions or the polygons.
        polygons = self.paths.get("polygons", "")
        hidden = self._is_intermediate or context.willLoadLayerOnCompletion(polygons)
        styles: dict[str, Callable[..., None]] = {
            "labels": partial(_style_labels, hidden=hidden),
            "polygons": _style_polygons,
        }
        for key, path in self.paths.items():
            style_on_load(context, path, partial(styles[key], colours=self.result.colours))


def _style_labels(layer: QgsRasterLayer, colours: Mapping[str, str], hidden: bool) -> None:
    style_classes(layer, colours)
    node = layer.project().layerTreeRoot().findLayer(layer.id()) if layer.project() else None
    if hidden and node is not None:
        node.setItemVisibilityChecked(False)


def _style_polygons(layer: QgsVectorLayer, colours: Mapping[str, str]) -> None:
    """Ready for editing, and filled: outlines would hide patches of a pixel or two."""
    prepare_areas(layer)
    fills = [
        QgsFillSymbol.createSimple({"color": colour, "outline_style": "no"})
        for colour in colours.values()
    ]
    categories = [QgsRendererCategory(name, fill, name) for name, fill in zip(colours, fills)]
    others = layer.renderer().categories()[-1]
    layer.setRenderer(QgsCategorizedSymbolRenderer(MATERIAL, [*categories, others]))
