"""What a dialog shows first, and the layers that it starts with."""

from itertools import groupby
from unittest.mock import Mock

import qgis.utils
from qgis.core import QgsApplication, QgsProcessingParameterDefinition, QgsRasterLayer
from support.files import Mixture


def created(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"m2pals:{name}")


def test_unmix_asks_first_for_what_a_first_run_needs(plugin):
    unmix, advanced = created("unmix"), QgsProcessingParameterDefinition.Flag.FlagAdvanced
    inputs = [each for each in unmix.parameterDefinitions() if not each.isDestination()]
    front = [each.name() for each in inputs if not each.flags() & advanced]
    assert front == [
        *("INPUT", "AREAS", "MATERIAL_FIELD", "LIBRARY", "LIBRARY_MATERIAL_FIELD"),
        *("COUNTS", "MASK", "PLOTS"),
    ]
    labels = [each.description() for each in inputs if each.name() not in front]
    assert all(": " in label for label in labels)
    topics = [topic for topic, _ in groupby(label.partition(": ")[0] for label in labels)]
    assert len(topics) == len(set(topics))


def test_dialogs_start_with_layers_of_the_right_kind(run, project, tmp_path, monkeypatch):
    image = project.addMapLayer(QgsRasterLayer(Mixture().write(tmp_path), "image"))
    inputs = {"INPUT": image, "ENDMEMBERS": Mixture().write_library(tmp_path)}

    def first_value(name, parameter, active=image):
        with monkeypatch.context() as patch:
            patch.setattr(qgis.utils, "iface", Mock(activeLayer=lambda: active))
            algorithm = created(name)
        value = algorithm.parameterDefinition(parameter).defaultValueForGui()
        return project.mapLayer(value).source() if project.mapLayer(value) else value

    assert first_value("assess", "INPUT") == "Choose a layer"
    earlier, later = (
        run("applyendmembers", load=True, **inputs, FRACTIONS=tmp_path / name)["FRACTIONS"]
        for name in ("2020.tif", "2024.tif")
    )
    assert first_value("assess", "INPUT") == later
    assert first_value("assess", "REFERENCE") == "Choose a layer"
    assert [first_value("fractionchange", each) for each in ("BEFORE", "AFTER")] == [earlier, later]
    result = project.mapLayersByName("Fractions in colour")[0]
    assert first_value("unmix", "INPUT", active=result) == image.source()
