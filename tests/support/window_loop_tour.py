"""The analyst's loop: look, grow areas, correct, compare, and keep the work. Runs inside QGIS."""

import csv
import shutil

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.utils import iface

from m2pals_qgis.core.dictionary import Advice
from m2pals_qgis.jobs.example import write_example

from .files import read_raster, read_table, write_raster

MATERIALS = ["vegetation", "soil", "roof", "water"]


def purest(user, material):
    """The place on the map where the truth has most of it all around."""
    from scipy.ndimage import uniform_filter

    truth, names = read_raster(user.files["true_fractions"])
    around = uniform_filter(truth[names.index(material)], 5, mode="constant")
    row, col = np.unravel_index(around.argmax(), around.shape)
    image = user.panel.inputs.image.currentLayer()
    size, extent = image.rasterUnitsPerPixelX(), image.extent()
    return extent.xMinimum() + size * (col + 0.5), extent.yMaximum() - size * (row + 0.5)


def pick_of(user, material):
    return next(each for each in user.preview.endmembers if each.material == material)


def fits_without_scrolling(user):
    view = user.panel.view
    has_room = view.advice.height() >= view.advice.heightForWidth(view.advice.width())
    bars = view.verticalScrollBar().maximum(), view.horizontalScrollBar().maximum()
    return iface.mainWindow().height() <= 700 and bars == (0, 0) and has_room


def look_before_drawing(user):
    yield from user.install()
    user.files = write_example(user.folder / "work" / "example")
    image = iface.addRasterLayer(str(user.files["scene"]), "Image")
    yield lambda: "Grow" in user.status
    said = yield from user.show_in("Colour infrared")
    assert "bands {}, {}, {} (8".format(*image.renderer().usesBands()) in said
    assert "of the variance" in (yield from user.show_in("Principal components"))
    components = user.project.layerTreeRoot().layerOrder()[0]
    assert components.name() == "Components of Image" and components.extent() == image.extent()
    yield from user.photograph("components")
    assert "True colour" in (yield from user.show_in("True colour"))
    assert list(user.project.mapLayers().values()) == [image]
    user.click(user.panel.inspect)
    user.click_map(*purest(user, "vegetation"))
    yield lambda: user.panel.view.pixel
    pixel, (curve,) = user.panel.view.pixel, user.panel.view.plot.curves
    stored = read_raster(user.files["scene"])[0][:, pixel.row, pixel.col]
    known = np.isfinite(curve.values)
    assert np.corrcoef(curve.values[known], stored[known])[0, 1] > 0.99999
    yield from user.photograph("inspect")


def grow_areas(user):
    user.click(user.panel.grow)
    for material in MATERIALS[:2] + MATERIALS[3:]:
        user.click_map(*purest(user, material))
        yield from user.name_area(material)
    areas, image = user.panel.inputs.areas.currentLayer(), user.panel.inputs.image.currentLayer()
    assert all(
        e.geometry().area() >= 9 * image.rasterUnitsPerPixelX() ** 2 for e in areas.getFeatures()
    )
    yield from user.photograph("advice")
    assert fits_without_scrolling(user)


def follow_the_advice(user):
    box, whole = user.panel.view.advice, user.canvas.extent()
    at = [each.kind for each in user.preview.advice].index("missing-material")
    for _ in range(at):
        user.follow(box, "next")
    place = user.preview.advice[at].place
    user.follow(box, "show")
    yield lambda: (pixel := user.panel.view.pixel) and (pixel.row, pixel.col) == place
    assert user.canvas.extent().width() < whole.width() / 2
    assert user.canvas.extent().contains(user.markers[0].center())
    user.follow(box, "grow")
    yield from user.name_area("roof")
    assert "missing-material" not in [each.kind for each in user.preview.advice]
    user.canvas.setExtent(whole)
    user.canvas.refresh()


def compare_with_a_reference(user):
    truth = user.project.addMapLayer(QgsRasterLayer(str(user.files["true_fractions"]), "Truth"))
    user.project.layerTreeRoot().findLayer(truth.id()).setItemVisibilityChecked(False)
    user.open_tab(user.panel.compare)
    user.choose(user.panel.compare.reference, "Truth")
    history = user.panel.compare.history
    yield lambda: history.current.errors and "against Truth" in user.status
    values, names = read_raster(user.files["true_fractions"])
    for material, mapped in zip(user.preview.colours, user.preview.fractions):
        expected = np.abs(mapped - values[names.index(material)]).mean()
        assert abs(history.current.errors[material] - expected) < 1e-3 and expected < 0.06
    assert [each.change for each in history.attempts[:2]] == ["+ roof", "+ water"]
    picks = user.picks
    user.click_row(history, history.topLevelItem(1))
    yield from user.settled()
    assert "roof" not in user.preview.colours
    assert user.panel.inputs.areas.currentLayer().featureCount() == 3
    yield lambda: history.current.errors
    yield from user.photograph("compare")
    user.click_row(history, history.topLevelItem(0))
    yield from user.settled()
    assert user.picks == picks and len(history.attempts) == 4
    user.open_tab(user.panel.view)


def correct_picks(user):
    bar, first = user.panel.view.picks, pick_of(user, "soil")
    areas = user.panel.inputs.areas.currentLayer()
    user.click(user.panel.inspect)
    user.click_map(first.x, first.y)
    assert bar.shown is first
    user.click(bar.forward)
    user.click(bar.forward)
    second = first.alternatives[1]
    assert (second.x, second.y) in {(e.center().x(), e.center().y()) for e in user.markers}
    yield from user.photograph("runner_up")
    assert fits_without_scrolling(user)
    user.click(bar.pin)
    yield from user.settled()
    assert ("soil", second.row, second.col) in user.picks and bar.pin.isChecked()
    (soil,) = areas.getFeatures("material = 'soil'")
    assert list(map(float, soil["pinned"].split())) == [second.x, second.y]
    user.click(bar.forget)
    yield from user.settled()
    assert ("soil", first.row, first.col) in user.picks
    user.click(bar.reject)
    yield from user.settled()
    assert ("soil", first.row, first.col) not in user.picks
    user.choose(bar.choice, "water")
    user.click_map(*user.preview.grid.centres([[2, 2]])[0])
    yield lambda: bar.label.text() == "your pixel"
    user.click(bar.pin)
    yield from user.settled()
    assert ("water", 2, 2) in user.picks
    areas.undoStack().undo()
    yield from user.settled()
    assert ("water", 2, 2) not in user.picks
    user.click(user.panel.inspect)


def choose_from_a_library(user):
    rows = read_table(user.files["true_endmembers"])
    bands = [key for key in rows[0] if key[:1].isdigit()]
    path, random = user.folder / "work" / "many.csv", np.random.default_rng(0)
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerow(["name", "level_1", *bands])
        for number in range(32):
            row = rows[number % 4]
            values = [float(row[key] or "nan") * random.normal(1, 0.02) for key in bands]
            kind = row["name"].replace("roof", "tiles")
            csv.writer(file).writerow([f"sample {number}", kind, *values])
    yield from user.type_count("vegetation", "2")
    yield from user.choose_library(path)
    tab = user.panel.library
    assert tab.isVisible() and tab.column.currentText() == "level_1 (4)"
    assert user.preview.counts["vegetation"] == "2" and "tiles" in user.preview.colours
    user.choose(tab.column, "name")
    yield from user.settled()
    assert "32 materials" in user.status and user.preview is None
    yield from user.photograph("many")
    user.choose(tab.column, "level_1")
    yield from user.settled()
    (water,) = tab.tree.findItems("water", Qt.MatchFlag.MatchStartsWith)
    user.click_row(tab.tree, water, on_tick=True)
    yield from user.settled()
    assert user.panel.parameters()["LIBRARY_FILTER"] == 'level_1!="water"'
    assert "keeps 24 of 32" in user.panel.log.toPlainText()
    yield from user.photograph("library")
    user.open_tab(user.panel.view)
    first = pick_of(user, "tiles")
    user.choose(user.panel.view.picks.choice, first.name)
    user.click(user.panel.view.picks.reject)
    yield from user.settled()
    assert user.panel.parameters()["REJECT"] == f"tiles={first.name}"
    assert pick_of(user, "tiles").name != first.name


def merge_what_is_alike(user):
    box = user.panel.view.advice
    for _ in range([each.kind for each in user.preview.advice].index("too-alike")):
        user.follow(box, "next")
    yield from user.photograph("alike")
    user.follow(box, "merge")
    yield from user.settled()
    categories = user.panel.inputs.areas.currentLayer().renderer().categories()
    assert {each.value() for each in categories} == {"", *user.preview.colours}
    assert "roof" not in user.preview.colours


def take_other_remedies(user):
    """Of advice that this scene gives no cause for."""
    box, soil = user.panel.view.advice, pick_of(user, "soil")
    for kind, link in (("not-main-material", "reject"), ("acts-as-shade", "drop")):
        box.show_advice([Advice(kind, ("soil" if link == "reject" else "water",), "Doubt.")], [])
        user.follow(box, link)
    yield from user.settled()
    now = pick_of(user, "soil")
    assert (now.name, now.row, now.col) != (soil.name, soil.row, soil.col)
    assert "water" not in user.preview.colours
    box.show_advice([Advice("missing-material", ("water",), "Doubt.")], [])
    user.follow(box, "more")
    yield from user.settled()
    assert user.preview.counts["water"] == "1"


def show_shade(user):
    user.open_tab(user.panel.settings)
    user.click(user.panel.settings.wrappers["SHADE"].wrappedWidget(), QPoint(8, 8))
    user.choose(user.panel.settings.wrappers["CONSTRAINT"].wrappedWidget(), "sum-to-one")
    yield from user.settled()
    yield from user.photograph("settings")
    user.open_tab(user.panel.view)
    user.choose(user.panel.view.maps.choice, "Shade")
    assert user.panel.view.materials.findItems("(shade)", Qt.MatchFlag.MatchExactly)
    yield from user.photograph("shade")
    assert user.panel.view.maps.shade.isVisible()


def run_in_full(user):
    user.click(user.panel.run)
    dialog = user.window_of("QgsProcessingAlgorithmDialogBase")
    dialog.setParameters({**user.panel.parameters(), "FOLDER": str(user.folder / "work" / "run")})
    results = yield from user.run_dialog(dialog)
    dialog.close()
    yield lambda: not user.panel.visibleRegion().isEmpty()
    yield from user.settled()
    np.testing.assert_allclose(
        read_raster(results["FRACTIONS"])[0], user.preview.fractions, atol=1e-4
    )
    yield from user.photograph("results")
    assert fits_without_scrolling(user)


def label_plots(user):
    """Each gets its true shares. The error at them then leads the panel."""
    user.open_tab(user.panel.compare)
    user.click(user.panel.compare.label)
    dialog = user.window_of("QgsProcessingAlgorithmDialogBase")
    path = str(user.folder / "work" / "plots.gpkg")
    dialog.setParameters(
        {
            **dialog.createProcessingParameters(),
            "OUTPUT": QgsProcessingOutputLayerDefinition(path, user.project),
        }
    )
    yield from user.run_dialog(dialog)
    dialog.close()
    yield lambda: user.panel.compare.plots.currentLayer() is not None
    yield from user.settled()
    assert user.preview.plots == 0 and "plots" in user.preview.warnings[0]
    view = iface.mainWindow().findChild(QDockWidget, "M2palsLabelling")
    (truth,), layer = user.project.mapLayersByName("Truth"), view.plots.layer
    names = [name.replace("roof", "tiles") for name in read_raster(truth.source())[1]]
    for plot in list(layer.getFeatures()):
        centre = plot.geometry().centroid().asPoint()
        shares = [
            truth.dataProvider().sample(centre, names.index(name) + 1)[0]
            for name in view.plots.materials
        ]
        view.plots.save(plot.id(), shares)
    layer.dataChanged.emit()
    yield from user.settled()
    assert "at 30 plots" in user.status and max(user.preview.errors.values()) < 0.1
    yield from user.photograph("plots")
    view.close()
    user.choose(user.panel.compare.plots, "")
    assert "PLOTS" not in user.panel.parameters()
    yield from user.settled()
    user.open_tab(user.panel.view)


def save_and_reopen_elsewhere(user):
    yield from user.show_in("Principal components")
    user.project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    parameters, fractions = user.panel.parameters(), user.preview.fractions
    assert user.project.isDirty() and user.project.write(str(user.folder / "work" / "work.qgz"))
    user.project.clear()
    yield from user.settled()
    assert user.preview is None and not any(user.panel.parameters().values())
    shutil.move(user.folder / "work", user.folder / "moved")
    assert user.project.read(str(user.folder / "moved" / "work.qgz"))
    yield lambda: "against Truth" in user.status
    assert user.panel.parameters() == {**parameters, "LIBRARY": str(user.folder / "moved/many.csv")}
    np.testing.assert_allclose(user.preview.fractions, fractions, atol=1e-4)
    assert all(layer.isValid() for layer in user.project.mapLayers().values())
    (components,) = user.project.mapLayersByName("Components of Image")
    assert components.dataProvider().sample(components.extent().center(), 1)[1]
    yield from user.photograph("reopened")
    assert not user.project.isDirty()


def load_the_run(user):
    preview = user.preview
    user.close_project()
    yield from user.settled()
    user.panel.commands.load_run(str(user.folder / "moved" / "run" / "run.json"))
    yield from user.settled()
    assert user.preview.colours == preview.colours, user.status
    np.testing.assert_allclose(user.preview.fractions, preview.fractions, atol=1e-4)
    iface.mainWindow().setGeometry(0, 0, 1400, 1000)
    yield lambda: user.panel.view.maps.residual.isVisible()
    yield from user.photograph("loaded")


def open_a_single_band(user):
    user.close_project()
    for band, values in enumerate(read_raster(user.folder / "moved/example/scene.tif")[0][:40:10]):
        path = write_raster(user.folder / f"band_{band}.tif", values[None])
        layer = iface.addRasterLayer(path, f"band {band}")
    user.choose(user.panel.inputs.image, "band 3")
    yield lambda: "one band" in user.status
    user.follow(user.panel.status.label, "open")
    dialog = user.window_of("QgsProcessingAlgorithmDialogBase")
    given = dialog.createProcessingParameters()
    assert given["INPUT"] in ([layer.source()], [layer.id()])
    dialog.setParameters({**given, "INPUT": sorted(map(str, user.folder.glob("band_?.tif")))})
    yield from user.run_dialog(dialog)
    dialog.close()
    yield lambda: "Grow" in user.status
    assert user.panel.inputs.image.currentLayer().bandCount() == 4
    image = user.panel.inputs.image.currentLayer()
    on_map = user.canvas.mapSettings().layerExtentToOutputExtent(image, image.extent())
    yield lambda: user.canvas.extent().contains(on_map.center())


STEPS = [
    look_before_drawing,
    grow_areas,
    follow_the_advice,
    compare_with_a_reference,
    correct_picks,
    choose_from_a_library,
    merge_what_is_alike,
    take_other_remedies,
    show_shade,
    run_in_full,
    label_plots,
    save_and_reopen_elsewhere,
    load_the_run,
    open_a_single_band,
]
