"""Styles for result layers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Callable

import numpy as np
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsPalLayerSettings,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsSingleBandPseudoColorRenderer,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ..m2pals_qgis.inputs.names import distinct_names
from ..m2pals_qgis.writing.colours import material_colours

BLACK = "#000000"
RESIDUAL_COLOURS = ("#fffff0", "#fd8d3c", "#800026")
_MOST_STYLES = 40
_SAMPLE_SIDE = 200


def style_ramp(layer: QgsRasterLayer, band: int, top: float, colours: Sequence[str]) -> None:
    """One band, from 0 to `top`."""
    ramp = QgsColorRampShader(0, top)
    stops = [top * index / (len(colours) - 1) for index in range(len(colours))]
    ramp.setColorRampItemList(
        [
            QgsColorRampShader.ColorRampItem(stop, QColor(colour), f"{stop:.3g}")
            for stop, colour in zip(stops, colours)
        ]
    )
    shader = QgsRasterShader(0, top)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(0)
    renderer.setClassificationMax(top)
    layer.setRenderer(renderer)


def style_share(layer: QgsRasterLayer, band: int, colour: str) -> None:
    """From black at 0 to `colour` at 1."""
    style_ramp(layer, band, 1, (BLACK, colour))
    ramp = layer.renderer().shader().rasterShaderFunction()
    stops = ramp.colorRampItemList()
    stops[0].label, stops[1].label = "0 %", "100 %"
    ramp.setColorRampItemList(stops)
    legend = QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(False)
    ramp.setLegendSettings(legend)


def style_bands(layer: QgsRasterLayer, bands: Sequence[tuple[str, str | None]]) -> None:
    """A named style for each (name, colour) of the bands."""
    names = [name for name, _ in bands[: layer.bandCount()]]
    add_named_styles(layer, names, lambda at: style_share(layer, at + 1, bands[at][1] or "#ffffff"))


def add_named_styles(
    layer: QgsMapLayer, names: Sequence[str], style: Callable[[int], None]
) -> None:
    """`style(n)` gives the layer the look of the n-th name, which goes under Styles in its menu."""
    styles = layer.styleManager()
    styles.reset()
    unnamed = styles.currentStyle()
    for earlier in set(styles.styles()) - {unnamed}:
        styles.removeStyle(earlier)
    names = distinct_names([unnamed, *names[:_MOST_STYLES]])[1:]
    for number, name in enumerate(names):
        style(number)
        styles.addStyleFromLayer(name)
    styles.setCurrentStyle(names[0])
    styles.removeStyle(unnamed)


def style_classes(layer: QgsRasterLayer, colours: Mapping[str, str]) -> None:
    """The values 1, 2, ... are the materials."""
    classes = [
        QgsPalettedRasterRenderer.Class(label, QColor(colour), name)
        for label, (name, colour) in enumerate(colours.items(), start=1)
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


def style_composite(
    layer: QgsRasterLayer, bands: Sequence[int], limits: Sequence[Sequence[float]]
) -> None:
    """Three bands as red, green and blue, each from its low to its high limit."""
    renderer = QgsMultiBandColorRenderer(layer.dataProvider(), *bands)
    for colour, (low, high) in zip(("Red", "Green", "Blue"), limits):
        stretch = QgsContrastEnhancement(layer.dataProvider().dataType(bands[0]))
        stretch.setMinimumValue(low)
        stretch.setMaximumValue(high)
        stretch.setContrastEnhancementAlgorithm(
            QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
        )
        getattr(renderer, f"set{colour}ContrastEnhancement")(stretch)
    layer.setRenderer(renderer)


def percentiles(layer: QgsRasterLayer, band: int, shares: Sequence[float]) -> list[float]:
    """Of a sample. QGIS's own are wrong for whole numbers with a declared scale."""
    width, height = (min(side, _SAMPLE_SIDE) for side in (layer.width(), layer.height()))
    block = layer.dataProvider().block(band, layer.extent(), width, height)
    values = [block.value(at) for at in range(width * height) if not block.isNoData(at)]
    return np.percentile(values or [0], shares).tolist()


def style_residual(layer: QgsRasterLayer, band: int = 1) -> None:
    median, high = percentiles(layer, band, (50, 98))
    style_ramp(layer, band, residual_top(median, high), RESIDUAL_COLOURS)


def residual_top(median: float, high: float) -> float:
    """Where the ramp ends. An even residual stays pale, so that only a patch looks alarming."""
    top = max(high, 4 * median)
    return top if top > 0 else 1


def style_atoms(layer: QgsRasterLayer, endmembers: Sequence[tuple[str, str | None]]) -> None:
    """The first band, which numbers the first material's spectra among all `endmembers`."""
    numbered = [
        (at + 1, name) for at, (name, of) in enumerate(endmembers) if of == endmembers[0][1]
    ]
    colours = material_colours([str(number) for number, _ in numbered], {})
    classes = [
        QgsPalettedRasterRenderer.Class(number, QColor(colours[str(number)]), name)
        for number, name in numbered
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


def style_picks(layer: QgsVectorLayer, colours: Mapping[str, str]) -> None:
    categories = []
    for material, colour in colours.items():
        look = {"color": colour, "outline_color": "white", "outline_width": "0.6", "size": "3.4"}
        categories.append(
            QgsRendererCategory(material, QgsMarkerSymbol.createSimple(look), material)
        )
    layer.setRenderer(QgsCategorizedSymbolRenderer("material", categories))
    label_by(layer, "name")


def label_by(layer: QgsVectorLayer, field: str, is_expression: bool = False) -> None:
    halo = QgsTextBufferSettings()
    halo.setEnabled(True)
    text = QgsTextFormat()
    text.setBuffer(halo)
    labels = QgsPalLayerSettings()
    labels.fieldName = field
    labels.isExpression = is_expression
    labels.dist = 2
    labels.setFormat(text)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)
