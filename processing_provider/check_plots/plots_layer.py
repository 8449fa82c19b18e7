"""A layer of check plots: its style, and its labels, which go straight to its file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import count
from typing import Optional

from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsFillSymbol,
    QgsMapLayer,
    QgsProcessingUtils,
    QgsProject,
    QgsSingleSymbolRenderer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDir

from ...m2pals_qgis.assessment.sample_fields import (
    PLOT,
    SKIPPED,
    is_design_field,
    is_sample,
    material_of,
)
from ...m2pals_qgis.core.errors import OutputError
from ..layers import file_of, plain
from ..resources import tr

Shares = Sequence[Optional[float]]  # from 0 to 1, or None where nothing is typed
ROUNDING = 0.0051


def is_plots_layer(layer: QgsMapLayer | None) -> bool:
    return isinstance(layer, QgsVectorLayer) and is_sample(layer.fields().names())


def style_plots(layer: QgsVectorLayer) -> None:
    """Hollow, and alike for all strata, which would give the map's answer away."""
    outline = {"style": "no", "outline_color": "#ffff00", "outline_width": "0.5"}
    layer.setRenderer(QgsSingleSymbolRenderer(QgsFillSymbol.createSimple(outline)))


def total_of(shares: Shares) -> float:
    return sum(each or 0 for each in shares)


class PlotsLayer:
    """`ids` are the features in the order of their numbers, in which any first few are random."""

    def __init__(self, layer: QgsVectorLayer) -> None:
        self.layer = layer
        self.moved_to = _make_lasting(layer)
        features = sorted(layer.getFeatures(), key=self.number)
        self._fields = _share_fields(layer, features)
        self.materials = list(map(material_of, self._fields))
        self.ids = [each.id() for each in features]
        self.is_done = {each.id(): self._is_done(each) for each in features}

    def number(self, feature: QgsFeature) -> int:
        return int(_value(feature, PLOT) or feature.id())

    def is_skipped(self, feature: QgsFeature) -> bool:
        return bool(_value(feature, SKIPPED))

    def shares(self, feature: QgsFeature) -> Shares:
        shares = [_value(feature, name) for name in self._fields]
        # Someone may have typed percent into the attribute table.
        full = 100 if abs(total_of(shares) - 100) < 2 else 1
        return [None if each is None else each / full for each in shares]

    def _is_done(self, feature: QgsFeature) -> bool:
        return self.is_skipped(feature) or abs(total_of(self.shares(feature)) - 1) < ROUNDING

    def save(self, fid: int, shares: Shares, skipped: bool = False) -> None:
        layer, provider = self.layer, self.layer.dataProvider()
        values = {**dict(zip(self._fields, shares)), SKIPPED: int(skipped)}
        indices = {provider.fields().indexOf(name): each for name, each in values.items()}
        indices.pop(-1, None)
        provider.clearErrors()
        if not provider.changeAttributeValues({fid: indices}) or provider.hasErrors():
            raise OutputError(
                tr(
                    "This label could not be saved. Close '{name}' in other programs, or save it "
                    "in a folder that you may write to."
                ).format(name=layer.name())
            )
        # An unsaved edit of the same plot would hide the label, and later replace it.
        if layer.isEditable() and fid in layer.editBuffer().changedAttributeValues():
            for name, value in values.items():
                layer.changeAttributeValue(fid, layer.fields().indexOf(name), value)
        self.is_done[fid] = skipped or abs(total_of(shares) - 1) < ROUNDING


def _value(feature: QgsFeature, name: str) -> float | None:
    value = plain(feature[name]) if feature.fields().indexOf(name) >= 0 else None
    return value if isinstance(value, (int, float)) else None


def _share_fields(layer: QgsVectorLayer, features: Sequence[QgsFeature]) -> list[str]:
    """A field that the user added for something else, such as a slope, must not be typed over."""
    columns = {
        each.name(): [_value(feature, each.name()) or 0 for feature in features]
        for each in layer.dataProvider().fields()
        if each.isNumeric() and not is_design_field(each.name())
    }
    columns = {name: c for name, c in columns.items() if all(0 <= each <= 100 for each in c)}
    sums = [sum(row) for row in zip(*columns.values())]
    add_up = (
        sum(min(abs(each - 1), abs(each / 100 - 1)) < ROUNDING for each in sums) > len(sums) / 2
    )
    return [
        name for name, column in columns.items() if add_up or sum(map(bool, column)) < len(sums)
    ]


def _make_lasting(layer: QgsVectorLayer) -> str:
    """Move a layer that QGIS would delete at its exit into a file, and give that file's path."""
    temporary = QDir.cleanPath(QgsProcessingUtils.tempFolder()) + "/"
    if layer.providerType() != "memory" and not QDir.cleanPath(file_of(layer)).startswith(
        temporary
    ):
        return ""
    project = QgsProject.instance()
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = "GPKG", "plots"
    own = os.path.join(QgsApplication.qgisSettingsDirPath(), "m2pals")
    for folder in filter(None, (project.homePath(), own)):
        paths = (os.path.normpath(f"{folder}/plots_{number}.gpkg") for number in count(1))
        path = next(each for each in paths if not os.path.exists(each))
        QDir().mkpath(folder)
        context = project.transformContext()
        if not QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, context, options)[0]:
            layer.rollBack()
            layer.setDataSource(path, layer.name(), "ogr", layer.dataProvider().ProviderOptions())
            return path
    raise OutputError(
        tr("'{name}' is temporary, so its labels would be lost. Save it to a file first.").format(
            name=layer.name()
        )
    )
