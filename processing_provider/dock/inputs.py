"""The panel's image, areas and library."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from qgis.core import (
    QgsApplication,
    QgsMapLayer,
    QgsMapLayerProxyModel,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.gui import QgsFieldComboBox, QgsFileWidget, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFormLayout, QHBoxLayout, QToolButton, QWidget

from ...m2pals_qgis.inputs.names import MATERIAL_FIELDS, find_field
from ..loading import RESULT
from ..resources import icon, tr

_AREA_SIGNALS = ("layerModified", "afterRollBack", "dataChanged", "rendererChanged", "crsChanged")
_IMAGE_SIGNALS = ("dataSourceChanged", "crsChanged")


class Inputs(QWidget):
    """`replaced` says that another input was chosen, and `edited` that one has changed."""

    replaced = pyqtSignal()
    edited = pyqtSignal()

    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self._project = project
        self._connections: list[tuple[QgsMapLayer, str]] = []
        self._new_layers = list(project.mapLayers())
        # Before the boxes are made, so that it is heard before they hear it.
        project.layersWillBeRemoved.connect(self._let_go_of)
        self.image = _layer_box(QgsMapLayerProxyModel.Filter.RasterLayer)
        providers = QgsProviderRegistry.instance().providerList()
        self.image.setExcludedProviders([name for name in providers if name != "gdal"])
        self.natural_colours = QToolButton(
            icon=QgsApplication.getThemeIcon("styleicons/multibandcolor.svg"),
            toolTip=tr("Show the image in natural colours"),
        )
        self.areas = _layer_box(QgsMapLayerProxyModel.Filter.HasGeometry)
        self.new_areas = QToolButton(icon=icon("newareas"), toolTip=tr("New areas layer"))
        self.field = QgsFieldComboBox(toolTip=tr("The field that names each area's material"))
        self.field.setAllowEmptyFieldName(True)
        self.library = QgsFileWidget()
        self.library.lineEdit().setPlaceholderText(tr("optional"))
        self._lay_out()

        self._offering = QTimer(self, singleShot=True, timeout=self._offer_new_layers)
        self._offering.start(0)
        self.image.layerChanged.connect(self._follow_layers)
        self.areas.layerChanged.connect(self._find_field)
        self.areas.layerChanged.connect(self._follow_layers)
        self.field.fieldChanged.connect(self.replaced)
        self.library.fileChanged.connect(self.replaced)
        project.layersAdded.connect(self._note_new_layers)
        project.cleared.connect(self._forget_library)

    def _lay_out(self) -> None:
        image, areas = QHBoxLayout(), QHBoxLayout()
        image.addWidget(self.image, 1)
        image.addWidget(self.natural_colours)
        areas.addWidget(self.areas, 1)
        areas.addWidget(self.new_areas)
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(3)
        form.addRow(tr("Image"), image)
        form.addRow(tr("Areas"), areas)
        form.addRow(tr("Material field"), self.field)
        form.addRow(tr("Library"), self.library)

    def disconnect_all(self) -> None:
        self.blockSignals(True)
        self._offering.stop()
        self._unfollow()
        self._project.layersAdded.disconnect(self._note_new_layers)
        self._project.layersWillBeRemoved.disconnect(self._let_go_of)
        self._project.cleared.disconnect(self._forget_library)

    def parameters(self) -> dict[str, str]:
        """Those that are set, as `m2pals:unmix` takes them."""
        image, areas = self.image.currentLayer(), self.areas.currentLayer()
        values = {
            "INPUT": "" if image is None else image.id(),
            "AREAS": "" if areas is None else areas.id(),
            "MATERIAL_FIELD": "" if areas is None else self.field.currentField(),
            "LIBRARY": self.library.filePath(),
        }
        return {name: value for name, value in values.items() if value}

    def _find_field(self) -> None:
        layer = self.areas.currentLayer()
        self.field.setLayer(layer)
        if layer is not None:
            self.field.setField(find_field(layer.fields().names(), MATERIAL_FIELDS) or "")

    def _follow_layers(self) -> None:
        self._unfollow()
        for box, signals in ((self.image, _IMAGE_SIGNALS), (self.areas, _AREA_SIGNALS)):
            if (layer := box.currentLayer()) is not None:
                self._connections += [(layer, signal) for signal in signals]
        for layer, signal in self._connections:
            getattr(layer, signal).connect(self._pass_edit_on)
        self.replaced.emit()

    def _pass_edit_on(self) -> None:
        self.edited.emit()

    def _unfollow(self) -> None:
        for layer, signal in self._connections:
            # A layer can be deleted without a word from its project.
            with suppress(RuntimeError, TypeError):
                getattr(layer, signal).disconnect(self._pass_edit_on)
        self._connections = []

    def _let_go_of(self, ids: Sequence[str]) -> None:
        """A box would jump to its next layer, and the panel would unmix that."""
        for box in (self.image, self.areas):
            if (layer := box.currentLayer()) is not None and layer.id() in ids:
                box.setLayer(None)

    def _forget_library(self) -> None:
        self.library.setFilePath("")

    def _note_new_layers(self, layers: Sequence[QgsMapLayer]) -> None:
        self._new_layers += [layer.id() for layer in layers]
        self._offering.start(0)

    def _offer_new_layers(self) -> None:
        """Fill empty boxes: with the raster that has most bands, and polygons with materials."""
        found = map(self._project.mapLayer, self._new_layers)
        layers = [each for each in found if each is not None and not each.customProperty(RESULT)]
        self._new_layers = []
        images = [each for each in layers if _is_image(each)]
        if images and self.image.currentLayer() is None:
            self.image.setLayer(max(images, key=QgsRasterLayer.bandCount))
        if self.areas.currentLayer() is None:
            self.areas.setLayer(next(filter(_holds_areas, layers), None))


def _layer_box(kind: QgsMapLayerProxyModel.Filter) -> QgsMapLayerComboBox:
    box = QgsMapLayerComboBox()
    box.setFilters(kind)
    box.setAllowEmptyLayer(True)
    box.setLayer(None)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def _is_image(layer: QgsMapLayer) -> bool:
    is_file = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
    return is_file and layer.bandCount() > 2


def _holds_areas(layer: QgsMapLayer) -> bool:
    """A field called `name` is too common to go by."""
    return (
        isinstance(layer, QgsVectorLayer)
        and layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
        and find_field(layer.fields().names(), ("material", "class", "count")) is not None
    )
