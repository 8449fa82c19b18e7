"""The tutorial's steps on the Berlin scene. Runs inside QGIS."""

import shutil

from qgis.core import QgsRectangle
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.utils import iface

from support.scenes import DATA

# Corners as (column, row).
AREAS = {
    ("vegetation", "2"): [(1, 55), (11, 53), (14, 66), (2, 68)],
    ("tile roof", ""): [(39, 51), (49, 52), (49, 60), (42, 61)],
    ("pavement", ""): [(27, 37), (37, 36), (38, 46), (30, 48)],
    ("soil", ""): [(10, 22), (14, 20), (23, 31), (19, 34)],
}


def open_the_image(user):
    yield from user.install()
    iface.mainWindow().setGeometry(0, 0, 1300, 1000)
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    for file in (DATA / "berlin").glob("EnMAP_*"):
        shutil.copy(file, user.folder)
    image = iface.addRasterLayer(str(user.folder / "EnMAP_BerlinUrbanGradient.bsq"), "Berlin")
    yield from user.settled()
    yield from user.show_in("True colour")
    layers = iface.mainWindow().findChild(QDockWidget, "Layers")
    iface.mainWindow().resizeDocks([layers, user.panel], [170, 460], Qt.Orientation.Horizontal)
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


def choose_from_the_library(user):
    iface.mainWindow().setGeometry(0, 0, 1366, 700)
    yield from user.photograph("small")
    yield from user.choose_library(DATA / "berlin" / "library_berlin.sli")
    yield from user.photograph("library")
    user.open_tab(user.panel.view)
    yield from user.photograph("with_library")


STEPS = [open_the_image, draw_areas, choose_from_the_library]
