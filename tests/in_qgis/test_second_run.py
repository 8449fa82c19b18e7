"""A run that replaces files whose layers are loaded, under Windows' rule for open files."""

import base64
import os
from pathlib import Path

import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QEventLoop, QSize
from support.files import Mixture, write_areas

LOADED = dict.fromkeys(("OUTPUT", "FRACTIONS", "RMSE", "POINTS", "DOMINANT"), "TEMPORARY_OUTPUT")
pytestmark = pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs Linux's /proc")


def open_files():
    return {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}


@pytest.fixture(autouse=True)
def open_files_cannot_be_replaced(monkeypatch):
    def guarded(move):
        def call(source, target):
            if {os.path.realpath(source), os.path.realpath(target)} & open_files():
                raise PermissionError(13, "The file is being used by another process", source)
            move(source, target)

        return call

    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@pytest.fixture
def inputs(tmp_path):
    areas = write_areas(tmp_path / "areas.gpkg", Mixture().areas())
    return {"INPUT": Mixture().write(tmp_path), "AREAS": areas}


@pytest.fixture
def first(run, project, inputs, tmp_path):
    """The parameters of a run whose layers are loaded and have been drawn."""
    parameters = {**inputs, "FOLDER": str(tmp_path / "out"), **LOADED}
    run("unmix", load=True, **parameters)
    draw(project)
    assert str(tmp_path / "out" / "fractions.tif") in open_files()
    return parameters


def draw(project):
    layers = [each for each in project.mapLayers().values() if each.isSpatial()]
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setExtent(layers[0].extent())
    settings.setOutputSize(QSize(18, 12))
    job = QgsMapRendererParallelJob(settings)
    job.start()
    job.waitForFinished()


def tree(project):
    assert all(layer.isValid() for layer in project.mapLayers().values())
    nodes = project.layerTreeRoot().findLayers()
    assert len(nodes) == project.count()
    return [(node.parent().name(), node.layerId(), node.isVisible()) for node in nodes]


def layer_of(project, file):
    return next(each for each in project.mapLayers().values() if file in each.source())


def in_background(name, parameters, project):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"m2pals:{name}")
    context, feedback, loop = QgsProcessingContext(), QgsProcessingFeedback(), QEventLoop()
    context.setProject(project)
    task, outcomes = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback), []
    task.executed.connect(lambda ok, _: (outcomes.append(ok), loop.quit()))
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    assert outcomes == [True], feedback.textLog()
    return list(context.layersToLoadOnCompletion())


def check_shows_two_materials(project):
    fractions = layer_of(project, "fractions.tif")
    assert fractions.bandCount() == 2
    assert set(fractions.styleManager().styles()) == {"soil", "roof"}
    key = base64.b64decode(layer_of(project, "colour.vrt").legendPlaceholderImage()[7:]).decode()
    assert "roof" in key and "tree" not in key
    picks = layer_of(project, "endmembers.gpkg")
    assert {each["material"] for each in picks.getFeatures()} == {"soil", "roof"}
    assert [each.value() for each in picks.renderer().categories()] == ["soil", "roof"]
    assert len(list(layer_of(project, "endmembers.csv").getFeatures())) == 2


@pytest.mark.parametrize("load", [True, False])
def test_the_same_layers_show_the_new_results(run, project, first, load):
    before = tree(project)
    run("unmix", load=load, **first, COUNTS="tree=0")
    assert tree(project) == before
    check_shows_two_materials(project)


def test_so_they_do_after_a_model_in_the_background(project, inputs, first):
    files = {
        "OUTPUT": "abundances.tif",
        "FRACTIONS": "fractions.tif",
        "POINTS": "endmembers.gpkg",
    }
    outputs = {
        f"unmix:{name}": QgsProcessingOutputLayerDefinition(f"{first['FOLDER']}/{file}", project)
        for name, file in files.items()
    }
    outputs["unmix:ENDMEMBERS"] = f"{first['FOLDER']}/endmembers.csv"
    before = tree(project)
    assert in_background("manual", {**inputs, **outputs, "COUNTS": "tree=0"}, project) == []
    assert tree(project) == before
    check_shows_two_materials(project)


def test_a_failed_or_cancelled_run_leaves_the_layers_as_they_were(run, project, first):
    before = tree(project)
    with pytest.raises(QgsProcessingException):
        run("unmix", load=True, **first, COUNTS="tree=500")
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: percent > 50 and feedback.cancel())
    with pytest.raises(QgsProcessingException):
        run("unmix", load=True, feedback=feedback, **first, COUNTS="tree=0")
    assert tree(project) == before
    fractions = layer_of(project, "fractions.tif")
    assert fractions.bandCount() == len(fractions.styleManager().styles()) == 3
    assert fractions.renderer().type() == "singlebandpseudocolor"
    assert layer_of(project, "endmembers.gpkg").labelsEnabled()


def test_a_layer_that_the_user_opened_keeps_its_style(run, project, first):
    own = project.addMapLayer(QgsRasterLayer(f"{first['FOLDER']}/fractions.tif", "mine"))
    own.setOpacity(0.3)
    run("unmix", load=True, **first, COUNTS="tree=0")
    assert (own.name(), own.bandCount(), own.opacity()) == ("mine", 2, pytest.approx(0.3))


def test_a_mosaic_of_the_results_lets_go_too(run, project, first, tmp_path):
    gdal.BuildVRT(str(tmp_path / "all.vrt"), [f"{first['FOLDER']}/rmse.tif"]).FlushCache()
    mosaic = project.addMapLayer(QgsRasterLayer(str(tmp_path / "all.vrt")))
    place = mosaic.extent().center()
    before = mosaic.dataProvider().sample(place, 1)[0]
    run("unmix", **first, COUNTS="tree=0")
    assert mosaic.dataProvider().sample(place, 1)[0] > 100 * before


def test_a_layer_that_is_being_edited_stops_the_run(run, project, first):
    picks = layer_of(project, "endmembers.gpkg")
    picks.startEditing()
    with pytest.raises(QgsProcessingException) as raised:
        run("unmix", **first, COUNTS="tree=0")
    assert "is being edited" in f"{raised.value} {run.log}"
    assert picks.featureCount() == 3
    picks.rollBack()


def test_the_views_of_a_change_follow_its_materials(run, project, inputs, tmp_path):
    dates = [
        run("unmix", **inputs, FRACTIONS=tmp_path / f"{at}.tif", COUNTS=counts)["FRACTIONS"]
        for at, counts in enumerate(("1", "tree=0"))
    ]
    for after in dates:
        run("fractionchange", load=True, BEFORE=dates[0], AFTER=after, OUTPUT=tmp_path / "c.tif")
    (group,) = project.layerTreeRoot().children()
    views, _ = group.children()
    assert [each.name() for each in views.children()] == ["soil", "roof"]
    assert len(tree(project)) == 3
