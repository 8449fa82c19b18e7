"""New areas, and how results look: judged by rendering them."""

import numpy as np
import pytest
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFeature,
    QgsFillSymbol,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingException,
    QgsRendererCategory,
    QgsRuleBasedRenderer,
    QgsVectorLayer,
    QgsVectorLayerUtils,
)
from qgis.PyQt.QtCore import QSize
from support.files import CRS, Mixture, read_json, write_areas

from m2pals_qgis.core.counts import parse_count
from m2pals_qgis.core.errors import CountError
from m2pals_qgis.writing.colours import channels

COLOURS = {"tree": "#ff00ff", "soil": "#00ffff", "roof": "#808000"}
TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture
def inputs(project, tmp_path):
    mixture = Mixture()
    areas = QgsVectorLayer(write_areas(tmp_path / "areas.gpkg", mixture.areas()), "areas")
    return {"INPUT": mixture.write(tmp_path), "AREAS": project.addMapLayer(areas)}


def in_categories(**look):
    return QgsCategorizedSymbolRenderer(
        "material",
        [
            QgsRendererCategory(
                name,
                QgsFillSymbol.createSimple({"color": colour, "outline_color": colour, **look}),
                name,
            )
            for name, colour in COLOURS.items()
        ],
    )


def rendered(layers):
    """(rows, columns, 3), a dot for each pixel of the mixture."""
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setOutputSize(QSize(18, 12))
    settings.setExtent(layers[0].extent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.array([[image.pixelColor(x, y).getRgb()[:3] for x in range(18)] for y in range(12)])


@pytest.mark.parametrize("kind", ["categories", "outlines", "rules"])
def test_colours_come_from_the_areas_style(run, inputs, kind):
    renderer = in_categories(style="no", color="red") if kind == "outlines" else in_categories()
    if kind == "rules":
        renderer = QgsRuleBasedRenderer.convertFromRenderer(renderer)
    inputs["AREAS"].setRenderer(renderer)
    results = run("unmix", **inputs, OUTPUT=TEMPORARY, RUN=TEMPORARY)
    assert read_json(results["RUN"])["colours"] == COLOURS


def test_one_colour_for_all_areas_is_not_taken(run, inputs):
    inputs["AREAS"].setRenderer(in_categories(color="red"))
    results = run("unmix", **inputs, OUTPUT=TEMPORARY, RUN=TEMPORARY)
    assert len(set(read_json(results["RUN"])["colours"].values())) == 3


def test_fractions_mix_their_colours_in_a_reopened_project(run, project, inputs, tmp_path):
    inputs["AREAS"].setRenderer(in_categories())
    files = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "FRACTIONS", "RMSE", "DOMINANT")}
    run("unmix", load=True, **inputs, **files, ENDMEMBERS=tmp_path / "table.csv")
    assert project.write(str(tmp_path / "saved.qgs"))
    project.clear()
    assert project.read(str(tmp_path / "saved.qgs"))
    group = project.layerTreeRoot().children()[0]
    palette, fractions = np.array([*map(channels, COLOURS.values())]), Mixture().fractions
    shown = [layer for layer in group.checkedLayers() if layer.isSpatial()]
    assert {layer.renderer().type() for layer in shown} == {"singlebandpseudocolor"}
    np.testing.assert_allclose(rendered(shown), np.tensordot(fractions, palette, (0, 0)), atol=5)
    _, shares, dominant, _, _, table = group.children()
    np.testing.assert_array_equal(rendered([dominant.layer()]), palette[fractions.argmax(axis=0)])
    assert shares.layer().styleManager().setCurrentStyle("soil")
    np.testing.assert_allclose(
        rendered([shares.layer()]), fractions[1, ..., None] * palette[1], atol=3
    )
    assert [row["material"] for row in table.layer().getFeatures()] == list(COLOURS)
    again = run(
        "applyendmembers",
        INPUT=inputs["INPUT"],
        ENDMEMBERS=tmp_path / "table.csv",
        OUTPUT=TEMPORARY,
        RUN=TEMPORARY,
    )
    assert read_json(again["RUN"])["colours"] == COLOURS


@pytest.mark.parametrize(
    ("settings", "output", "renderer"),
    [
        ({"PER_PIXEL": True, "COUNTS": "<=1"}, "ATOMS", "paletted"),
        ({"CONFIDENCE": True}, "UNCERTAINTY", "singlebandpseudocolor"),
        ({"MIN_BANDS": 8}, "DAMAGE", "singlebandpseudocolor"),
    ],
)
def test_the_maps_of_options_are_styled(run, project, inputs, settings, output, renderer):
    results = run("unmix", load=True, **inputs, **settings, OUTPUT=TEMPORARY, **{output: TEMPORARY})
    last = project.layerTreeRoot().children()[0].children()[-1].layer()
    assert (last.source(), last.renderer().type()) == (results[output], renderer)


def is_count(text):
    try:
        return bool(parse_count(text or "1"))
    except CountError:
        return False


def test_the_form_of_new_areas_is_checked_and_stored(run, inputs, tmp_path):
    path = run("newareas", INPUT=inputs["INPUT"], OUTPUT=tmp_path / "new.gpkg")["OUTPUT"]
    layer = QgsVectorLayer(str(tmp_path / "new.gpkg"))
    assert layer.crs().authid() == CRS and layer.labelsEnabled() and path

    def accepts(field, value):
        feature = QgsFeature(layer.fields())
        feature[field] = value
        return QgsVectorLayerUtils.validateAttribute(layer, feature, layer.fields().indexOf(field))[
            0
        ]

    for text in (
        None,
        "",
        "2",
        "<= 2",
        "≥1",
        "1..3",
        "1-3",
        "0",
        "ALL",
        "auto",
        "two",
        "-1",
        "1.5",
        "<2",
        "1..",
    ):
        assert accepts("count", text) == is_count(text), text
    assert [accepts("material", text) for text in (None, " ", "soil")] == [False, False, True]
    with pytest.raises(QgsProcessingException) as raised:
        run("newareas", OUTPUT=tmp_path / "areas.gpkg")
    assert "may hold drawn areas" in f"{raised.value} {run.log}"
    assert inputs["AREAS"].featureCount() == 3


@pytest.mark.parametrize("output", ["memory:", TEMPORARY, "new.shp"])
def test_new_areas_colour_their_materials(run, project, tmp_path, output):
    from m2pals.processing_provider.areas_layer import colour_new_materials

    run("newareas", load=True, OUTPUT=tmp_path / output if "." in output else output)
    (layer,) = project.mapLayers().values()
    assert layer.isEditable()
    for name in ("water", "it's <b>", "Water ", "water"):
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt("Polygon((0 0, 1 0, 1 1, 0 0))"))
        feature["material"] = name
        layer.addFeature(feature)
        colour_new_materials(layer)
    colours = {each.value(): each.symbol().color().name() for each in layer.renderer().categories()}
    assert list(colours) == ["water", "it's <b>", "Water ", ""]
    assert colours["water"] == colours["Water "] != colours["it's <b>"]
    layer.rollBack()
