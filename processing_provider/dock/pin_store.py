"""Keeps pins and rejections: in fields of the material's areas, or failing that as settings."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import (
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsVectorLayer,
)

from ...m2pals_qgis.core.errors import OutputError
from ...m2pals_qgis.geo.grid import Grid
from ...m2pals_qgis.inputs.names import PINNED_FIELD, REJECTED_FIELD, as_name, find_field, name_key
from ..layers import plain
from ..resources import tr
from .area_edits import add_hidden_field, areas_of, one_edit
from .inputs import Inputs

if TYPE_CHECKING:
    from ...m2pals_qgis.endmembers.endmember import Endmember

_PARAMETERS = {PINNED_FIELD: "PIN", REJECTED_FIELD: "REJECT"}
_LONGEST_IN_SHAPEFILE = 254
_POINT = re.compile(r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)[ ,]+([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)")


class PinStore:
    """A `kind` is the name of a field. Points are in the image's CRS, except in the fields."""

    def __init__(self, inputs: Inputs, is_gone: Callable[[str], bool]) -> None:
        self._inputs, self._is_gone = inputs, is_gone
        self._set: dict[str, list[str]] = {kind: [] for kind in _PARAMETERS}

    def state(self) -> dict[str, str]:
        """As parameters of `m2pals:unmix`."""
        live = {
            _PARAMETERS[kind]: [each for each in entries if not self._is_gone(each.split("=")[0])]
            for kind, entries in self._set.items()
        }
        return {name: "; ".join(entries) for name, entries in live.items() if entries}

    def restore(self, state: Mapping[str, str]) -> None:
        self._set = {kind: _entries(state.get(name)) for kind, name in _PARAMETERS.items()}

    def rejected_points(self) -> list[QgsPointXY]:
        points = [_point(each.rpartition("=")[2]) for each in self._set[REJECTED_FIELD]]
        layer = self._inputs.areas.currentLayer()
        if layer is not None and (field := find_field(layer.fields().names(), [REJECTED_FIELD])):
            cells = (each[field] for each in layer.getFeatures())
            points += [self._stored_point(entry) for cell in cells for entry in _entries(cell)]
        return [each for each in points if each is not None]

    def mark(self, kind: str | None, what: Endmember, grid: Grid, *instead_of: Endmember) -> None:
        """Pin or reject it, or with no `kind` neither. Those that it replaces become neither."""
        if ";" in what.spectrum_name:
            raise OutputError(tr("A name with a semicolon cannot be stored. Untick the others."))

        def is_meant(entry: str, point: QgsPointXY | None) -> bool:
            if point is None:
                return name_key(entry) in {name_key(e.spectrum_name) for e in (what, *instead_of)}
            col, row = grid.to_pixels(np.array([[point.x(), point.y()]]))[0] // 1
            return (row, col) in {(each.row, each.col) for each in (what, *instead_of)}

        self._change(what.material, is_meant, kind, what)

    def forget(self, material: str) -> None:
        self._change(material, lambda *_: True)

    def _change(
        self,
        material: str,
        is_dropped: Callable[[str, QgsPointXY | None], bool],
        kind: str | None = None,
        added: Endmember | None = None,
    ) -> None:
        prefix = f"{material}="
        for entries in self._set.values():
            own = [each[len(prefix) :] for each in entries if each.startswith(prefix)]
            dropped = {prefix + each for each in own if is_dropped(each, _point(each))}
            entries[:] = [each for each in entries if each not in dropped]
        layer, field = self._inputs.areas.currentLayer(), self._inputs.material_field
        if areas_of(layer, field, material) and (layer.isEditable() or layer.startEditing()):
            with one_edit(layer, tr("Correct a pick")):
                if kind:
                    add_hidden_field(layer, kind)
                areas = areas_of(layer, field, material)
                for area in areas:
                    for each in _PARAMETERS:
                        held = _held(area, each)
                        kept = [e for e in held if not is_dropped(e, self._stored_point(e))]
                        if kept != held:
                            _store(layer, area, each, kept)
                if kind and added:
                    self._add_to_nearest(layer, areas, kind, added)
        elif kind and added:
            self._set[kind].append(prefix + (added.spectrum_name or f"{added.x!r} {added.y!r}"))
        self._inputs.edited.emit()

    def _add_to_nearest(
        self, layer: QgsVectorLayer, areas: list[QgsFeature], kind: str, added: Endmember
    ) -> None:
        entry, area = added.spectrum_name, areas[0]
        if added.x is not None:
            point = self._transform(to_areas=True).transform(QgsPointXY(added.x, added.y))
            entry = f"{point.x():.11g} {point.y():.11g}"
            area = min(areas, key=lambda e: e.geometry().distance(QgsGeometry.fromPointXY(point)))
        _store(layer, area, kind, [*_held(layer.getFeature(area.id()), kind), entry])

    def _stored_point(self, entry: str) -> QgsPointXY | None:
        point = _point(entry)
        return None if point is None else self._transform(to_areas=False).transform(point)

    def _transform(self, to_areas: bool) -> QgsCoordinateTransform:
        image, areas = self._inputs.image.currentLayer(), self._inputs.areas.currentLayer()
        source, target = (image, areas) if to_areas else (areas, image)
        return QgsCoordinateTransform(source.crs(), target.crs(), areas.transformContext())


def _entries(cell: object) -> list[str]:
    return list(filter(None, map(str.strip, as_name(plain(cell)).split(";"))))


def _point(entry: str) -> QgsPointXY | None:
    found = _POINT.fullmatch(entry)
    return QgsPointXY(float(found[1]), float(found[2])) if found else None


def _held(area: QgsFeature, kind: str) -> list[str]:
    field = find_field(area.fields().names(), [kind])
    return _entries(area[field]) if field else []


def _store(layer: QgsVectorLayer, area: QgsFeature, kind: str, entries: list[str]) -> None:
    index, text = layer.fields().lookupField(kind), "; ".join(entries)
    # A Shapefile would cut a long text short.
    is_short = index >= 0 and not 0 < layer.fields()[index].length() < len(text)
    is_short &= layer.storageType() != "ESRI Shapefile" or len(text) <= _LONGEST_IN_SHAPEFILE
    if not (is_short and layer.changeAttributeValue(area.id(), index, text or None)):
        message = tr("The field '{field}' cannot take this. Export the areas to a GeoPackage.")
        raise OutputError(message.format(field=kind))
