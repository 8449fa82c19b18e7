"""How the results of unmixing appear in the project."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import (
    QgsMultiBandColorRenderer,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..m2pals_qgis.writing.colour_view import colour_view_path
from .loading import Shown, load_also, load_in_group
from .mixture_key import embedded, mixture_key
from .resources import tr
from .styles import (
    label_by,
    style_atoms,
    style_bands,
    style_classes,
    style_picks,
    style_residual,
)

if TYPE_CHECKING:
    from ..m2pals_qgis.writing.results import Result

RUN_FILES = "m2pals/run_files"  # a custom property of a run's fractions: its files, by key
# Drawing the mixture takes memory for each material.
MOST_MIXED = 64


def show_unmixing(
    context: QgsProcessingContext,
    title: str,
    paths: Mapping[str, str],
    result: Result,
    briefly: bool = False,
) -> None:
    """`paths` are the outputs as Processing spells them, by key. A batch is shown `briefly`."""
    colours = result.colours
    of_endmembers = [(each.name, colours.get(each.material)) for each in result.endmembers]
    styles: dict[str, Callable[[Any], None]] = {
        "points": partial(_style_points, colours=colours),
        "mixture": partial(style_mixture, colours=colours),
        "fractions": partial(_style_fractions, colours=colours, paths=paths),
        "dominant": partial(style_classes, colours=colours),
        "rmse": style_residual,
        "abundances": partial(style_bands, bands=of_endmembers),
        "uncertainty": style_residual,
        "damage": partial(style_residual, band=2 if result.record["settings"].get("robust") else 1),
        "atoms": partial(style_atoms, endmembers=of_endmembers),
    }
    sources = {key: path for key, path in paths.items() if key != "endmembers"}
    loading = {key for key, path in sources.items() if context.willLoadLayerOnCompletion(path)}
    if "fractions" in paths:
        sources["mixture"] = str(colour_view_path(paths["fractions"]))
        if "fractions" in loading and len(colours) <= MOST_MIXED:
            load_also(context, sources["mixture"], tr("Fractions in colour"))
            loading.add("mixture")
    if loading and not briefly and paths.get("endmembers", "").lower().endswith(".csv"):
        # Processing loads no plain file by itself, and OGR would take the wavelengths for data.
        sources["endmembers"] = f"{paths['endmembers']}|option:HEADERS=YES"
        table = QgsProcessingUtils.LayerHint.Vector
        load_also(context, sources["endmembers"], tr("Endmember table"), table)
    order = [key for key in dict.fromkeys([*styles, *sources]) if key in sources]
    # Each map would hide those under it.
    top_map = [key for key in order if key in loading - {"points"}][:1]
    layers = [
        Shown(
            sources[key],
            styles.get(key),
            visible=key in ("points", "endmembers", *top_map),
            expanded=key == "mixture" and not briefly,
        )
        for key in order
    ]
    load_in_group(context, title, layers)


def style_mixture(layer: QgsRasterLayer, colours: Mapping[str, str]) -> None:
    """For a colour view. Its legend, in the Layers panel and in layouts, is the key."""
    renderer = QgsMultiBandColorRenderer(layer.dataProvider(), 1, 2, 3)
    renderer.setAlphaBand(4)
    layer.setRenderer(renderer)
    layer.setLegendPlaceholderImage(embedded(mixture_key(colours)))
    layer.legendChanged.emit()


def _style_fractions(
    layer: QgsRasterLayer, colours: Mapping[str, str], paths: Mapping[str, str]
) -> None:
    layer.setCustomProperty(RUN_FILES, json.dumps(dict(paths)))
    style_bands(layer, list(colours.items()))


def _style_points(layer: QgsVectorLayer, colours: Mapping[str, str]) -> None:
    style_picks(layer, colours)
    # The area around a pick already bears its material's name.
    label_by(layer, 'nullif("name", "material")', is_expression=True)
