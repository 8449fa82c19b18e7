"""The panel's image, areas and library."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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

from ...m2pals_qgis.inputs.names import MATERIAL_FIELDS, PINNED_FIELD, REJECTED_FIELD, find_field
from ..areas_layer import COUNT, MATERIAL
from ..check_plots.plots_layer import is_plots_layer
from ..loading import RESULT
from ..resources import icon, tr

_AREA_SIGNALS = (
    "layerModified",
    "afterRollBack",
    "dataChanged",
    "rendererChanged",
    "crsChanged",
    "updatedFields",
)
_IMAGE_SIGNALS = ("dataSourceChanged", "crsChanged")
_OUR_FIELDS = {"fid", MATERIAL, COUNT, PINNED_FIELD, REJECTED_FIELD}
_NARROW = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon


class Inputs(QWidget):
    """`edited` says that an input has changed, or that another was chosen."""

    edited = pyqtSignal()

    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self._project = project
        self._connections: list[tuple[QgsMapLayer, str]] = []
        self._new_layers = list(project.mapLayers())
        self.material_field = ""  # its box forgets it when the layer's fields change
        # Before the boxes are made, so that it is heard before they hear it.
        project.layersWillBeRemoved.connect(self._let_go_of)
        self.image = layer_box(QgsMapLayerProxyModel.Filter.RasterLayer)
        providers = QgsProviderRegistry.instance().providerList()
        self.image.setExcludedProviders([name for name in providers if name != "gdal"])
        self.open_image = QToolButton(
            icon=icon("openimage"), toolTip=tr("Open a satellite product, band files or tiles…")
        )
        self.colours = QToolButton(
            icon=QgsApplication.getThemeIcon("styleicons/multibandcolor.svg"),
            toolTip=tr("Show the image in true colour, in infrared or as components"),
            popupMode=QToolButton.ToolButtonPopupMode.InstantPopup,
        )
        self.areas = layer_box(QgsMapLayerProxyModel.Filter.HasGeometry)
        self.new_areas = QToolButton(icon=icon("newareas"), toolTip=tr("New areas layer"))
        self.field = QgsFieldComboBox(toolTip=tr("The field that names each area's material"))
        self.field.setAllowEmptyFieldName(True)
        self.field.setSizeAdjustPolicy(_NARROW)
        self.library = QgsFileWidget()
        self.library.lineEdit().setPlaceholderText(tr("optional"))
        self._lay_out()

        self._offering = QTimer(self, singleShot=True, timeout=self._offer_new_layers)
        self._offering.start(0)
        self.image.layerChanged.connect(self._follow_layers)
        self.areas.layerChanged.connect(self._find_field)
        self.areas.layerChanged.connect(self._follow_layers)
        self.field.activated.connect(lambda: self._take_field(self.field.currentField()))
        self.library.fileChanged.connect(self.edited)
        project.layersAdded.connect(self._note_new_layers)
        self._find_field()

    def _lay_out(self) -> None:
        image, areas = QHBoxLayout(), QHBoxLayout()
        image.addWidget(self.image, 1)
        image.addWidget(self.open_image)
        image.addWidget(self.colours)
        areas.addWidget(self.areas, 1)
        areas.addWidget(self.field, 1)
        areas.addWidget(self.new_areas)
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(3)
        form.addRow(tr("Image"), image)
        form.addRow(tr("Areas"), areas)
        form.addRow(tr("Library"), self.library)

    def disconnect_all(self) -> None:
        self.blockSignals(True)
        self._offering.stop()
        self._unfollow()
        self._project.layersAdded.disconnect(self._note_new_layers)
        self._project.layersWillBeRemoved.disconnect(self._let_go_of)

    def parameters(self) -> dict[str, str]:
        """Those that are set, as `m2pals:unmix` takes them."""
        image, areas = self.image.currentLayer(), self.areas.currentLayer()
        values = {
            "INPUT": "" if image is None else image.id(),
            "AREAS": "" if areas is None else areas.id(),
            "MATERIAL_FIELD": "" if areas is None else self.material_field,
            "LIBRARY": self.library.filePath(),
        }
        return {name: value for name, value in values.items() if value}

    def state(self) -> dict[str, str]:
        return {**self.parameters(), "LIBRARY": self._project.writePath(self.library.filePath())}

    def restore(self, state: Mapping[str, str]) -> None:
        if state:
            self._new_layers = []
        self.image.setLayer(self._project.mapLayer(state.get("INPUT", "")))
        self.areas.setLayer(self._project.mapLayer(state.get("AREAS", "")))
        self._take_field(state.get("MATERIAL_FIELD", ""))
        if (library := self._project.readPath(state.get("LIBRARY", ""))) != self.library.filePath():
            self.library.setFilePath(library)

    def _find_field(self) -> None:
        """The box is hidden where there is nothing to choose."""
        layer = self.areas.currentLayer()
        self.field.setLayer(layer)
        self.field.setVisible(layer is not None and not set(layer.fields().names()) <= _OUR_FIELDS)
        self._take_field("")

    def _take_field(self, wanted: str) -> None:
        """Or else the one that a run would take."""
        layer = self.areas.currentLayer()
        names = [] if layer is None else layer.fields().names()
        self.material_field = find_field(names, (wanted, *MATERIAL_FIELDS)) or ""
        self.field.setField(self.material_field)
        self.edited.emit()

    def _follow_layers(self) -> None:
        self._unfollow()
        for box, signals in ((self.image, _IMAGE_SIGNALS), (self.areas, _AREA_SIGNALS)):
            if (layer := box.currentLayer()) is not None:
                self._connections += [(layer, signal) for signal in signals]
        for layer, signal in self._connections:
            getattr(layer, signal).connect(self._pass_edit_on)
        self.edited.emit()

    def _pass_edit_on(self) -> None:
        self._take_field(self.material_field)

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


def layer_box(kind: QgsMapLayerProxyModel.Filter) -> QgsMapLayerComboBox:
    box = QgsMapLayerComboBox()
    box.setFilters(kind)
    box.setAllowEmptyLayer(True)
    box.setLayer(None)
    box.setSizeAdjustPolicy(_NARROW)
    return box


def _is_image(layer: QgsMapLayer) -> bool:
    is_file = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
    return is_file and layer.bandCount() > 2


def _holds_areas(layer: QgsMapLayer) -> bool:
    """A field called `name` is too common to go by."""
    return (
        isinstance(layer, QgsVectorLayer)
        and not is_plots_layer(layer)
        and layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
        and find_field(layer.fields().names(), ("material", "class", "count")) is not None
    )
