"""What scripts and models of a release rely on. Its files are in shared/released."""

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm
from support.files import Mixture, read_raster, write_areas

from tools.build_zip import ROOT

RELEASES = sorted(ROOT.parent.glob("shared/released/*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def offered():
    for algorithm in QgsApplication.processingRegistry().providerById("m2pals").algorithms():
        for output in algorithm.outputDefinitions():
            yield f"{algorithm.id()} output {output.name()}"
        for parameter in algorithm.parameterDefinitions():
            line = f"{algorithm.id()} parameter {parameter.name()}"
            yield line
            for number, choice in enumerate(getattr(parameter, "options", list)()):
                yield f"{line} choice {number} {choice}"


def test_every_name_and_number_is_still_offered(plugin, release):
    lines = (release / "surface.txt").read_text(encoding="utf-8").splitlines()
    promised = {line for line in lines if line.startswith("m2pals:")}
    assert len(promised) > 300
    assert promised - set(offered()) == set()


def test_a_users_copy_of_a_model_still_runs(project, release, tmp_path):
    import processing

    model, mixture = QgsProcessingModelAlgorithm(), Mixture()
    assert model.fromFile(str(release / "user_copy.model3"))
    assert model.validate() == (True, [])
    outputs = {each.name(): "TEMPORARY_OUTPUT" for each in model.destinationParameterDefinitions()}
    outputs["unmix:FRACTIONS"] = str(tmp_path / "fractions.tif")
    areas = write_areas(tmp_path / "areas.gpkg", mixture.areas())
    processing.run(model, {"INPUT": mixture.write(tmp_path), "AREAS": areas, **outputs})
    fractions, names = read_raster(tmp_path / "fractions.tif")
    order = [mixture.materials.index(name) for name in names]
    np.testing.assert_allclose(fractions, mixture.fractions[order], atol=1e-4)
