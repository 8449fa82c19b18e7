"""From a fresh install to the report, and what can go wrong on the way. Runs inside QGIS."""

import sys
import threading
from pathlib import Path

import numpy as np
import processing
import qgis.utils
from processing.core.ProcessingResults import resultsList
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QDockWidget, QGroupBox, QScrollArea
from qgis.utils import iface

from m2pals_qgis.settings.jobs import UNMIX_SETTINGS

from .files import read_json, read_raster, read_table

MATERIALS = ["vegetation", "soil", "roof", "water"]


def install(user):
    had_scipy = "scipy" in sys.modules
    yield from user.install()
    assert user.panel.isVisible()
    assert "example scene" in user.status
    assert not user.panel.run.isEnabled()
    assert ("scipy" in sys.modules) == had_scipy
    yield from user.photograph("empty")


def load_the_example(user):
    user.follow(user.panel.status.label, "example")
    yield lambda: user.preview
    assert list(user.preview.colours) == MATERIALS
    assert user.preview.relative_error < 0.03
    (group,) = user.project.layerTreeRoot().children()
    names = [node.name() for node in group.children()]
    assert names == ["Example areas", "Example image", "True fractions"]
    assert user.canvas.extent().contains(user.panel.inputs.image.currentLayer().extent())
    assert QgsProcessingUtils.tempFolder() not in user.panel.inputs.image.currentLayer().source()
    yield from user.photograph("example")


def draw_areas(user):
    example = user.panel.inputs.areas.currentLayer()
    rings = [
        [(corner.x(), corner.y()) for corner in feature.geometry().asPolygon()[0][:-1]]
        for feature in example.getFeatures()
    ]
    user.project.removeMapLayer(example)
    yield from user.settled()
    assert "Draw" in user.status
    assert user.preview is None and not user.markers
    user.click(user.panel.draw)
    yield from user.settled()
    yield from user.photograph("ready")
    form = yield from user.outline(rings[0])
    assert not user.fill(form, "", "").isEnabled()
    assert not user.fill(form, "vegetation", "two").isEnabled()
    yield from user.photograph("form", form)
    user.click(user.fill(form, "vegetation", "", over=True))
    yield lambda: "further material" in user.status
    for ring, material in zip(rings[1:], MATERIALS[1:]):
        yield from user.draw(ring, material)
    assert list(user.preview.colours) == MATERIALS
    categories = user.panel.inputs.areas.currentLayer().renderer().categories()
    styled = {each.value(): each.symbol().color().name() for each in categories if each.value()}
    assert styled == user.preview.colours
    truth = read_raster(
        Path(user.panel.inputs.image.currentLayer().source()).with_name("true_fractions.tif")
    )[0]
    assert np.abs(user.preview.fractions - truth).mean() < 0.04
    marked = {(each.center().x(), each.center().y()) for each in user.markers}
    assert marked == {(each.x, each.y) for each in user.preview.endmembers}


def inspect_a_pixel(user):
    soil = user.preview.endmembers[1]
    user.click(user.panel.inspect)
    user.click_map(*user.preview.grid.centres([[soil.row + 4, soil.col]])[0])
    yield lambda: user.panel.view.pixel
    pixel = user.panel.view.pixel
    assert (pixel.row, pixel.col) == (soil.row + 4, soil.col)
    expected = user.preview.fractions[:, pixel.row, pixel.col]
    np.testing.assert_allclose(list(pixel.fractions.values()), expected, atol=1e-3)
    user.click(user.panel.view.maps.fractions)
    yield lambda: user.panel.view.pixel is not pixel
    assert abs(user.panel.view.pixel.col - 60) <= 1
    yield from user.photograph("inspect")


def change_counts_and_settings(user):
    yield from user.type_count("soil", "9999")
    assert user.preview is None and "9999" in user.status.replace(",", "")
    yield from user.photograph("impossible")
    yield from user.type_count("soil", "2")
    assert [material for material, *_ in user.picks].count("soil") == 2
    user.open_tab(user.panel.settings)
    yield from user.photograph("settings")
    before = user.preview
    user.choose(user.panel.settings.wrappers["CONSTRAINT"].wrappedWidget(), "sum-to-one")
    yield from user.settled()
    assert user.preview.relative_error > before.relative_error
    user.open_tab(user.panel.view)


def run_in_full(user):
    height = user.panel.height()
    user.click(user.panel.run)
    dialog = user.window_of("QgsProcessingAlgorithmDialogBase")
    yield from user.photograph("dialog", dialog)
    results = yield from user.run_dialog(dialog)
    yield from user.photograph("dialog_log", dialog)
    dialog.close()
    yield lambda: not user.panel.visibleRegion().isEmpty()
    yield from user.settled()
    rows = read_table(results["ENDMEMBERS"])
    assert [(row["material"], int(row["row"]), int(row["col"])) for row in rows] == user.picks
    record = read_json(results["RUN"])
    assert record["settings"]["constraint"] == "sum-to-one"
    assert record["colours"] == user.preview.colours
    np.testing.assert_allclose(
        read_raster(results["FRACTIONS"])[0], user.preview.fractions, atol=1e-4
    )
    group = user.project.layerTreeRoot().children()[0]
    assert group.name() == "Unmixed Example image"
    shown = [node.name() for node in group.children() if node.isVisible()]
    assert shown == ["Picked pixels", "Fractions in colour", "Endmember table"]
    assert "vegetation" in Path(results["REPORT"]).read_text(encoding="utf-8")
    assert resultsList.getResults()[-1].filename == results["REPORT"]
    yield from user.photograph("results")
    assert user.panel.isVisible() and user.panel.height() > 0.9 * height


def go_on_after_the_run(user):
    """Neither the next layer nor the next area may end up among or under the results."""
    root = user.project.layerTreeRoot()
    layer = user.project.addMapLayer(QgsVectorLayer("Point?crs=EPSG:4326", "next", "memory"))
    assert root.children()[0].name() == "next"
    user.project.removeMapLayer(layer)
    user.click(user.panel.draw)
    yield from user.settled()
    assert root.layerOrder()[0] is user.panel.inputs.areas.currentLayer() is iface.activeLayer()
    assert iface.actionAddFeature().isChecked()


def use_the_toolbox(user):
    """As it opens, the dialog needs only the areas. Optional settings must stay unset."""
    image, areas = user.panel.inputs.image.currentLayer(), user.panel.inputs.areas.currentLayer()
    given = {"INPUT": image, "AREAS": areas, "FOLDER": str(user.folder / "kept")}
    dialog = processing.createAlgorithmDialog("m2pals:unmix", given)
    dialog.resize(900, 950)
    dialog.show()
    dialog.findChild(QGroupBox, "grpAdvanced").setProperty("collapsed", False)
    yield from user.photograph("toolbox", dialog)
    yield from user.photograph("toolbox_all", dialog.findChild(QScrollArea).widget())
    results = yield from user.run_dialog(dialog)
    dialog.close()
    assert changed_settings(results["RUN"]) == {}
    assert results["FRACTIONS"] == str(user.folder / "kept" / "fractions.tif")
    group = user.project.layerTreeRoot().children()[0]
    assert "Fractions in colour" in [node.name() for node in group.children()]


def changed_settings(record):
    settings = read_json(record)["settings"]
    defaults = {each.name: each.default for group in UNMIX_SETTINGS for each in group.declared()}
    return {
        key: value for key, value in settings.items() if (value or None) != (defaults[key] or None)
    }


def use_batch_mode(user):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("m2pals:unmix")
    dialog = BatchAlgorithmDialog(algorithm, iface.mainWindow())
    dialog.resize(1300, 400)
    dialog.show()
    table = dialog.mainWidget()
    table.addRow()
    inputs = user.panel.inputs.parameters()
    for row, wrappers in enumerate(table.wrappers):
        for wrapper in filter(None, wrappers):
            if (name := wrapper.parameterDefinition().name()) in ("INPUT", "AREAS"):
                wrapper.setParameterValue(
                    inputs[name], processing.tools.dataobjects.createContext()
                )
        cell = table.tblParameters.cellWidget(row + 1, table.parameter_to_column["FOLDER"])
        cell.setValue(str(user.folder / f"batch{row}"))
    yield from user.photograph("batch", dialog)
    user.click(dialog.runButton())
    yield lambda: dialog.runButton().isEnabled()
    yield from user.photograph("batch_log", dialog)
    dialog.close()
    for row in range(2):
        assert read_raster(user.folder / f"batch{row}" / "fractions.tif")[1] == MATERIALS
        assert changed_settings(user.folder / f"batch{row}" / "run.json") == {}
        assert (user.folder / f"batch{row}" / "report.html").exists()


def use_the_modeler(user):
    model = QgsProcessingModelAlgorithm("tour")
    for parameter in (
        QgsProcessingParameterRasterLayer("image"),
        QgsProcessingParameterFeatureSource("areas"),
    ):
        model.addModelParameter(parameter, QgsProcessingModelParameter(parameter.name()))
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("m2pals:unmix")
    dialog = ModelerParametersDialog(algorithm, model)
    dialog.resize(700, 950)
    dialog.show()
    yield from user.photograph("modeler", dialog)
    child = dialog.createAlgorithm()
    dialog.close()
    for name in ("INPUT", "AREAS"):
        source = QgsProcessingModelChildParameterSource.fromModelParameter
        child.addParameterSources(name, [source("image" if name == "INPUT" else "areas")])
    outputs = {name: QgsProcessingModelOutput(name) for name in ("FRACTIONS", "RUN")}
    for name, output in outputs.items():
        output.setChildOutputName(name)
    child.setModelOutputs(outputs)
    model.addChildAlgorithm(child)
    model.setProvider(QgsApplication.processingRegistry().providerById("model"))
    model.updateDestinationParameters()
    inputs = user.panel.inputs.parameters()
    run = processing.createAlgorithmDialog(
        model, {"image": inputs["INPUT"], "areas": inputs["AREAS"]}
    )
    run.show()
    results = yield from user.run_dialog(run)
    run.close()
    (record,) = [path for name, path in results.items() if name.lower().endswith("run")]
    assert changed_settings(record) == {}
    yield from user.photograph("model_results")
    assert user.project.layerTreeRoot().children()[0].name() == "Unmixed Example image (3)"


def follow_the_map_crs(user):
    """After a run from the toolbox, the Results Viewer's tab is in front."""
    user.panel.raise_()
    yield lambda: user.preview
    user.project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    yield from user.settled()
    assert all(abs(each.center().x() - 3) < 0.1 for each in user.markers) and user.markers
    user.panel.close()
    assert not user.markers
    qgis.utils.plugins["m2pals"].window.action.trigger()
    yield lambda: user.preview


class EndlessSearch:
    """Holds the next preview in its search, which then ends only if it is cancelled."""

    def __init__(self):
        self.started, self.ended = threading.Event(), threading.Event()
        self._module = sys.modules["m2pals.m2pals_qgis.jobs.preview"]
        self._real, self._module.choose_endmembers = self._module.choose_endmembers, self

    def __call__(self, *arguments):
        self._module.choose_endmembers = self._real
        self.started.set()
        try:
            while not self.ended.wait(0.01):
                arguments[-1](0.5)
        finally:
            self.ended.set()


def with_work_in_flight(user, action):
    search = EndlessSearch()
    user.panel.inputs.edited.emit()
    yield search.started.is_set
    action()
    yield search.ended.is_set
    yield from user.settled()


def drop_stale_work(user):
    areas = user.panel.inputs.areas.currentLayer()
    soil = next(each.id() for each in areas.getFeatures() if each["material"] == "soil")
    yield from with_work_in_flight(user, lambda: areas.deleteFeature(soil))
    assert list(user.preview.colours) == ["vegetation", "roof", "water"]
    yield from user.photograph("missing")
    areas.undoStack().undo()
    yield from user.settled()
    assert sorted(user.preview.colours) == sorted(MATERIALS)


def algorithm_names():
    provider = QgsApplication.processingRegistry().providerById("m2pals")
    return [algorithm.name() for algorithm in provider.algorithms()]


def reload_the_plugin(user):
    old, before, parameters = user.panel, algorithm_names(), user.panel.parameters()
    user.click(old.run)
    yield from with_work_in_flight(user, lambda: qgis.utils.reloadPlugin("m2pals"))
    yield lambda: user.preview
    assert algorithm_names() == before
    assert sip.isdeleted(old) and not user.window_of("QgsProcessingAlgorithmDialogBase")
    assert len(iface.mainWindow().findChildren(QDockWidget, "M2palsPanel")) == 1
    assert user.panel.parameters() == parameters
    assert len(user.markers) == 2 * len(user.preview.endmembers)
    assert sum(each.name.startswith("m2pals-preview") for each in threading.enumerate()) == 1


def remove_the_image(user):
    image = user.panel.inputs.image.currentLayer()
    source = image.source()
    yield from with_work_in_flight(user, lambda: user.project.removeMapLayer(image))
    assert user.preview is None and not user.markers
    assert "example scene" in user.status
    user.project.addMapLayer(QgsRasterLayer(source, "again"))
    yield lambda: user.preview


def close_the_project(user):
    yield from with_work_in_flight(user, user.close_project)
    assert user.preview is None and not user.markers
    assert not any(user.panel.parameters().values())
    user.follow(user.panel.status.label, "example")
    yield lambda: user.preview


def quit_with_work_in_flight(user):
    assert user.requests == []
    search = EndlessSearch()
    user.panel.inputs.edited.emit()
    yield search.started.is_set


STEPS = [
    follow_the_map_crs,
    drop_stale_work,
    reload_the_plugin,
    remove_the_image,
    close_the_project,
    quit_with_work_in_flight,
]
STEPS[:0] = [
    install,
    load_the_example,
    draw_areas,
    inspect_a_pixel,
    change_counts_and_settings,
    run_in_full,
    go_on_after_the_run,
    use_the_toolbox,
    use_batch_mode,
    use_the_modeler,
]
