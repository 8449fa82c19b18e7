"""How the results of unmixing appear in the project."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from qgis.core import (
    QgsLayerTreeGroup,
    QgsMapLayerLegendUtils,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QPainter

from .loading import RESULT, Shown, load_in_group
from .resources import tr
from .styles import (
    BLACK,
    label_by,
    style_atoms,
    style_bands,
    style_picks,
    style_ramp,
    style_residual,
    style_share,
)

if TYPE_CHECKING:
    from ..m2pals_qgis.jobs.run import Result

_MOST_BLENDED = 24


def show_unmixing(
    context: QgsProcessingContext, title: str, paths: Mapping[str, str], result: Result
) -> None:
    """`paths` are the outputs as Processing spells them, by key."""
    colours = result.colours
    of_endmembers = [(each.name, colours.get(each.material)) for each in result.endmembers]
    styles = {
        "points": partial(_style_points, colours=colours),
        "fractions": partial(style_bands, bands=list(colours.items())),
        "dominant": None,
        "rmse": style_residual,
        "abundances": partial(style_bands, bands=of_endmembers),
        "uncertainty": style_residual,
        "damage": partial(style_residual, band=2 if result.record["settings"].get("robust") else 1),
        "atoms": partial(style_atoms, endmembers=of_endmembers),
    }
    loading = [
        key
        for key in dict.fromkeys([*styles, *paths])
        if key in paths and context.willLoadLayerOnCompletion(paths[key])
    ]
    # Each map would hide those under it.
    visible = ["points", *[key for key in loading if key != "points"][:1]]
    views = {"fractions": partial(blended_fractions, colours=colours)}
    layers = [Shown(paths[key], styles.get(key), key in visible, views.get(key)) for key in loading]
    if layers and paths.get("endmembers", "").lower().endswith(".csv"):
        layers.append(Shown(_load_table(context, paths["endmembers"])))
    load_in_group(context, title, layers)


def _style_points(layer: QgsVectorLayer, colours: Mapping[str, str]) -> None:
    style_picks(layer, colours)
    # The area around a pick already bears its material's name.
    label_by(layer, 'nullif("name", "material")', is_expression=True)


def _load_table(context: QgsProcessingContext, path: str) -> str:
    """Processing loads no plain file by itself, and OGR would take the wavelengths for data."""
    source = f"{path}|option:HEADERS=YES"
    kind = QgsProcessingUtils.LayerHint.Vector
    details = QgsProcessingContext.LayerDetails(tr("Endmember table"), context.project(), "", kind)
    details.forceName = True
    context.addLayerToLoadOnCompletion(source, details)
    return source


def blended_fractions(
    fractions: QgsRasterLayer, colours: Mapping[str, str]
) -> QgsLayerTreeGroup | None:
    """A layer for each material, added up over black: a pixel's colour is its mixture of theirs.

    No renderer of QGIS mixes more than three bands, and one of our own would be lost in a project
    that is opened without the plugin.
    """
    if not 1 < len(colours) <= _MOST_BLENDED:
        return None
    group = QgsLayerTreeGroup(tr("Fractions in colour"))
    for band, (material, colour) in enumerate(colours.items(), 1):
        layer = view_of(fractions, material)
        style_share(layer, band, colour)
        layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Plus)
        QgsMapLayerLegendUtils.setLegendNodeOrder(group.addLayer(layer), [_last_legend_row(layer)])
    background = view_of(fractions, tr("black background"))
    style_ramp(background, 1, 1, (BLACK, BLACK))
    QgsMapLayerLegendUtils.setLegendNodeOrder(group.addLayer(background), [])
    return group


def view_of(source: QgsRasterLayer, name: str) -> QgsRasterLayer:
    layer = QgsRasterLayer(source.source(), name)
    layer.setCustomProperty(RESULT, True)
    layer.setCrs(source.crs())
    return source.project().addMapLayer(layer, False)


def _last_legend_row(layer: QgsRasterLayer) -> int:
    """The legend names the band, and then lists the colours."""
    return len(layer.renderer().legendSymbologyItems())
