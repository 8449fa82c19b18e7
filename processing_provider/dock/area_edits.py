"""Changes to the areas on the user's behalf. Each is one step that Undo takes back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qgis.core import QgsEditorWidgetSetup, QgsFeature, QgsVectorLayer

from ...m2pals_qgis.core.errors import OutputError
from ...m2pals_qgis.inputs.names import as_name, name_key
from ..layers import plain
from ..resources import tr


def start_editing(layer: QgsVectorLayer) -> None:
    if not (layer.isEditable() or layer.startEditing()):
        raise OutputError(tr("These areas are read-only. Export a copy, and choose that."))


@contextmanager
def one_edit(layer: QgsVectorLayer, title: str) -> Iterator[None]:
    start_editing(layer)
    layer.beginEditCommand(title)
    try:
        yield
    finally:
        layer.endEditCommand()
        layer.triggerRepaint()


def areas_of(layer: QgsVectorLayer | None, field: str, material: str) -> list[QgsFeature]:
    if layer is None or field not in layer.fields().names():
        return []
    key = name_key(material)
    return [each for each in layer.getFeatures() if name_key(as_name(plain(each[field]))) == key]


def add_hidden_field(layer: QgsVectorLayer, name: str) -> None:
    """A text field, unless it is there."""
    if layer.fields().lookupField(name) >= 0:
        return
    # Qt 5 and Qt 6 name a field's type differently, and a layer's URI needs neither.
    layer.addAttribute(QgsVectorLayer(f"None?field={name}:string(0)", "", "memory").fields()[0])
    layer.setEditorWidgetSetup(layer.fields().indexOf(name), QgsEditorWidgetSetup("Hidden", {}))
    # QGIS would save an area that is not yet saved with the fields that it was drawn with.
    for fid in sorted(layer.editBuffer().addedFeatures(), reverse=True):
        drawn, renewed = layer.getFeature(fid), QgsFeature(layer.fields())
        renewed.setGeometry(drawn.geometry())
        renewed.setAttributes(drawn.attributes())
        layer.deleteFeature(fid)
        layer.addFeature(renewed)


def content_of(feature: QgsFeature) -> tuple[bytes, tuple[tuple[str, str], ...]]:
    """What stays the same when an area is saved, or when its layer gains an empty field."""
    cells = zip(feature.fields().names(), (as_name(plain(each)) for each in feature.attributes()))
    filled = tuple((name, text) for name, text in cells if text and name != "fid")
    return bytes(feature.geometry().asWkb()), filled


def put_back(layer: QgsVectorLayer, features: Sequence[QgsFeature]) -> None:
    """Make these the layer's features. Those that are the same already are left alone."""
    lacking, surplus = Counter(map(content_of, features)), []
    for feature in layer.getFeatures():
        if lacking[content_of(feature)]:
            lacking[content_of(feature)] -= 1
        else:
            surplus.append(feature.id())
    if not (surplus or +lacking):
        return
    with one_edit(layer, tr("Go back to a preview")):
        layer.deleteFeatures(surplus)
        for feature in features:
            if lacking[content_of(feature)]:
                lacking[content_of(feature)] -= 1
                copy = QgsFeature(layer.fields())
                copy.setGeometry(feature.geometry())
                for name in {*layer.fields().names()} & {*feature.fields().names()} - {"fid"}:
                    copy[name] = feature[name]
                layer.addFeature(copy)
