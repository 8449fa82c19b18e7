"""Makes a layer ready for drawing areas: a checked form, labels and a colour for each material."""

from __future__ import annotations

from collections.abc import Mapping

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsDefaultValue,
    QgsEditorWidgetSetup,
    QgsFeatureRequest,
    QgsFieldConstraints,
    QgsFillSymbol,
    QgsRendererCategory,
    QgsSimpleLineSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from ..m2pals_qgis.inputs.names import PINNED_FIELD, REJECTED_FIELD, as_name, name_key
from ..m2pals_qgis.writing.colours import material_colours
from .layer_colours import category_colours, overridden, project_colours
from .layers import plain
from .resources import tr
from .styles import label_by

MATERIAL = "material"
COUNT = "count"
PREPARED = "m2pals/areas"  # a custom property
_MOST_CATEGORIES = 100
_MOST_READ = 20_000
_COUNT_PATTERN = "^(|all|auto|(<=|>=|≤|≥|=)?[0-9]+|[0-9]+([.][.]|-)[0-9]+)$"
_COUNT_CHECK = (
    f"""regexp_match(lower(replace(coalesce("count", ''), ' ', '')), '{_COUNT_PATTERN}')"""
)
_MATERIAL_CHECK = """trim(coalesce("material", '')) <> ''"""
_LABEL = """concat("material", ' (' || nullif(nullif(trim("count"), ''), '1') || ')')"""


def prepare_areas(layer: QgsVectorLayer, colours: Mapping[str, str] | None = None) -> None:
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
    start_empty(layer, MATERIAL, COUNT)
    completing = QgsEditorWidgetSetup("UniqueValues", {"Editable": True})
    layer.setEditorWidgetSetup(fields.indexOf(MATERIAL), completing)
    corrections = {fields.indexOf(name) for name in (PINNED_FIELD, REJECTED_FIELD)} - {-1}
    for key in (*layer.primaryKeyAttributes(), *corrections):
        layer.setEditorWidgetSetup(key, QgsEditorWidgetSetup("Hidden", {}))
    others = QgsRendererCategory("", _outlined("#ffff00"), tr("other"))
    layer.setRenderer(QgsCategorizedSymbolRenderer(MATERIAL, [others]))
    label_by(layer, _LABEL, is_expression=True)
    layer.setCustomProperty(PREPARED, True)
    colour_new_materials(layer, colours)


def start_empty(layer: QgsVectorLayer, *names: str) -> None:
    """A form shows the word NULL in a text field without a default, and typing adds to it."""
    for index, field in enumerate(layer.fields()):
        is_text = field.name() in names and not field.isNumeric()
        if is_text and not layer.defaultValueDefinition(index).isValid():
            layer.setDefaultValueDefinition(index, QgsDefaultValue("''"))


def values_of(layer: QgsVectorLayer, field: str) -> set[object]:
    """QGIS's own list keeps the saved value of an area that was since renamed or deleted."""
    index = layer.fields().indexOf(field)
    if index < 0:
        return set()
    if layer.featureCount() > _MOST_READ:
        return set(map(plain, layer.uniqueValues(index)))
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    return {
        plain(each[index]) for each in layer.getFeatures(request.setSubsetOfAttributes([index]))
    }


def _has_our_legend(layer: QgsVectorLayer) -> bool:
    renderer = layer.renderer()
    is_ours = isinstance(renderer, QgsCategorizedSymbolRenderer)
    return is_ours and renderer.classAttribute() == MATERIAL and MATERIAL in layer.fields().names()


def drop_lost_materials(layer: QgsVectorLayer) -> None:
    """Take materials that no area has out of the legend. A filter only hides areas."""
    if not _has_our_legend(layer) or layer.subsetString():
        return
    used = values_of(layer, MATERIAL)
    values = [plain(each.value()) for each in layer.renderer().categories()]
    lost = [at for at, each in enumerate(values) if isinstance(each, str) and each not in used]
    if lost := [at for at in lost if values[at]]:
        renderer = layer.renderer().clone()
        for at in reversed(lost):
            renderer.deleteCategory(at)
        layer.setRenderer(renderer)


def colour_new_materials(layer: QgsVectorLayer, wanted: Mapping[str, str] | None = None) -> None:
    """Add a category for each material without one. A style of another kind is left alone."""
    if not _has_our_legend(layer):
        return
    renderer, present = layer.renderer(), category_colours(layer, MATERIAL)
    listed = {str(each.value()) for each in renderer.categories()}
    new = sorted({str(each) for each in values_of(layer, MATERIAL) if as_name(each)} - listed)
    if not (new := new[: max(_MOST_CATEGORIES - len(listed), 0)]):
        return
    given = overridden(overridden(project_colours(layer.project()), dict(wanted or {})), present)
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
