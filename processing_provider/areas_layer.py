"""Makes a layer ready for drawing areas: a checked form, labels and a colour for each material."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsEditorWidgetSetup,
    QgsFieldConstraints,
    QgsFillSymbol,
    QgsMapLayer,
    QgsProject,
    QgsRendererCategory,
    QgsSimpleLineSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtGui import QColor

from ..m2pals_qgis.inputs.names import as_name, name_key
from ..m2pals_qgis.writing.colours import material_colours
from .layer_colours import category_colours, overridden, project_colours
from .layers import plain
from .resources import tr
from .styles import label_by

MATERIAL = "material"
COUNT = "count"
_KEEPS_COLOURS = "m2pals/areas"
_MOST_CATEGORIES = 100
_COUNT_PATTERN = "^(|all|auto|(<=|>=|≤|≥|=)?[0-9]+|[0-9]+([.][.]|-)[0-9]+)$"
_COUNT_CHECK = (
    f"""regexp_match(lower(replace(coalesce("count", ''), ' ', '')), '{_COUNT_PATTERN}')"""
)
_MATERIAL_CHECK = """trim(coalesce("material", '')) <> ''"""
_LABEL = """concat("material", ' (' || nullif(nullif(trim("count"), ''), '1') || ')')"""


def prepare_areas(layer: QgsVectorLayer) -> None:
    """For a polygon layer with the text fields `material` and `count`."""
    fields = layer.fields()
    forms = tr("Leave it empty for 1, or write 2, <=2, >=1, 1..3, 0, all or auto.")
    for name, alias, check, advice in (
        (MATERIAL, tr("Main material"), _MATERIAL_CHECK, tr("Name the area's main material.")),
        (COUNT, tr("Endmembers (1 if empty)"), _COUNT_CHECK, forms),
    ):
        index = fields.indexOf(name)
        layer.setFieldAlias(index, alias)
        layer.setConstraintExpression(index, check, advice)
        layer.setFieldConstraint(
            index,
            QgsFieldConstraints.Constraint.ConstraintExpression,
            QgsFieldConstraints.ConstraintStrength.ConstraintStrengthHard,
        )
    completing = QgsEditorWidgetSetup("UniqueValues", {"Editable": True})
    layer.setEditorWidgetSetup(fields.indexOf(MATERIAL), completing)
    for key in layer.primaryKeyAttributes():
        layer.setEditorWidgetSetup(key, QgsEditorWidgetSetup("Hidden", {}))
    others = QgsRendererCategory("", _outlined("#ffff00"), tr("other"))
    layer.setRenderer(QgsCategorizedSymbolRenderer(MATERIAL, [others]))
    label_by(layer, _LABEL, is_expression=True)
    layer.setCustomProperty(_KEEPS_COLOURS, True)
    colour_new_materials(layer)


def colour_new_materials(layer: QgsVectorLayer) -> None:
    """Add a category for each material without one. A style of another kind is left alone."""
    renderer, index = layer.renderer(), layer.fields().indexOf(MATERIAL)
    is_ours = isinstance(renderer, QgsCategorizedSymbolRenderer)
    if not is_ours or renderer.classAttribute() != MATERIAL or index < 0:
        return
    values = map(plain, layer.uniqueValues(index, _MOST_CATEGORIES))
    present = category_colours(layer, MATERIAL)
    new = sorted(str(each) for each in values if as_name(each) and as_name(each) not in present)
    if not new:
        return
    given = overridden(project_colours(layer.project()), present)
    colours = material_colours(list(dict.fromkeys(map(name_key, [*present, *new]))), given)
    renderer = renderer.clone()
    for value in new:
        last = len(renderer.categories())
        symbol = _outlined(colours[name_key(value)])
        renderer.addCategory(QgsRendererCategory(value, symbol, as_name(value)))
        renderer.moveCategory(last, max(last - 1, 0))
    layer.setRenderer(renderer)
    layer.triggerRepaint()


def _outlined(colour: str) -> QgsFillSymbol:
    """Hollow, so that the image shows, and on a white line, since the image may have its colour."""
    fill = QColor(colour)
    fill.setAlpha(40)
    symbol = QgsFillSymbol.createSimple({"outline_color": "white", "outline_width": "1.1"})
    symbol.appendSymbolLayer(QgsSimpleLineSymbolLayer(QColor(colour), 0.6))
    symbol.symbolLayer(0).setColor(fill)
    return symbol


class ColourKeeper(QObject):
    """Colours the materials of prepared layers as they are drawn, until it is closed."""

    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self._project = project
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._colour)
        project.layersAdded.connect(self._watch)
        self._watch(project.mapLayers().values())

    def close(self) -> None:
        self._timer.stop()
        self._project.layersAdded.disconnect(self._watch)
        for layer in _vector_layers(self._project.mapLayers().values()):
            with suppress(TypeError):
                layer.layerModified.disconnect(self._colour_soon)

    def _watch(self, layers: Iterable[QgsMapLayer]) -> None:
        # Processing prepares a layer only after adding it, so all are watched.
        for layer in _vector_layers(layers):
            layer.layerModified.connect(self._colour_soon)
        self._colour_soon()

    def _colour_soon(self) -> None:
        self._timer.start(0)

    def _colour(self) -> None:
        for layer in _vector_layers(self._project.mapLayers().values()):
            if layer.customProperty(_KEEPS_COLOURS):
                colour_new_materials(layer)


def _vector_layers(layers: Iterable[QgsMapLayer]) -> list[QgsVectorLayer]:
    return [layer for layer in layers if isinstance(layer, QgsVectorLayer)]
