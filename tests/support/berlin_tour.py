"""The tutorial's steps on the Berlin scene. Runs inside QGIS."""

import shutil

from qgis.core import QgsRectangle
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.utils import iface

from support.scenes import DATA

from .files import read_json

# Corners as (column, row).
AREAS = {
    ("vegetation", "2"): [(1, 55), (11, 53), (14, 66), (2, 68)],
    ("tile roof", ""): [(39, 51), (49, 52), (49, 60), (42, 61)],
    ("pavement", ""): [(27, 37), (37, 36), (38, 46), (30, 48)],
    ("soil", ""): [(10, 22), (14, 20), (23, 31), (19, 34)],
}


def open_the_image(user):
    yield from user.install()
    iface.mainWindow().setGeometry(0, 0, 1200, 960)
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    for file in (DATA / "berlin").glob("EnMAP_*"):
        shutil.copy(file, user.folder)
    image = iface.addRasterLayer(str(user.folder / "EnMAP_BerlinUrbanGradient.bsq"), "Berlin")
    yield from user.settled()
    user.click(user.panel.inputs.natural_colours)
    yield lambda: image.renderer().redBand() > 1
    layers = iface.mainWindow().findChild(QDockWidget, "Layers")
    iface.mainWindow().resizeDocks([layers, user.panel], [170, 440], Qt.Orientation.Horizontal)
    yield from user.settled()
    user.canvas.setExtent(QgsRectangle(image.extent()))
    user.canvas.refresh()
    yield from user.photograph("image")


def draw_areas(user):
    image = user.panel.inputs.image.currentLayer()
    extent, size = image.extent(), image.rasterUnitsPerPixelX()
    user.click(user.panel.draw)
    yield from user.settled()
    for (material, count), corners in AREAS.items():
        ring = [(extent.xMinimum() + size * x, extent.yMaximum() - size * y) for x, y in corners]
        yield from user.draw(ring, material, count)
    iface.messageBar().clearWidgets()
    iface.layerTreeView().collapseAllNodes()
    yield from user.photograph("loop")


def run_in_full(user):
    user.click(user.panel.run)
    dialog = user.window_of("QgsProcessingAlgorithmDialogBase")
    results = yield from user.run_dialog(dialog)
    dialog.close()
    assert read_json(results["RUN"])["materials"] == [material for material, _ in AREAS]
    shutil.copy(results["REPORT"], user.folder / "report.html")
    yield from user.photograph("results")


STEPS = [open_the_image, draw_areas, run_in_full]
