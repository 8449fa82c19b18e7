import re

import numpy as np
import pytest
from support.files import areas_layer, read_json, read_table
from support.varied import Varied

from m2pals_qgis import Feedback, apply_endmembers, unmix
from m2pals_qgis.cli.main import main

SCENE = Varied()


@pytest.mark.parametrize("job", ["unmix", "apply"])
@pytest.mark.parametrize("has_stranger", [False, True])
def test_a_missing_material_is_located(tmp_path, job, has_stranger):
    cube, feedback = SCENE.cube.copy(), Feedback()
    if has_stranger:
        cube[:, :6, 14:22] += np.linspace(-0.2, 0.3, 40, dtype=np.float32)[:, None, None]
    raster, out = SCENE.write(tmp_path, cube), tmp_path / "out"
    if job == "unmix":
        unmix(raster, out, areas=areas_layer(*SCENE.features()), feedback=feedback)
    else:
        apply_endmembers(raster, SCENE.write_library(tmp_path), out, feedback=feedback)
    advice = read_json(out / "run.json")["advice"]
    assert [each["kind"] for each in advice] == ["missing-material"] * has_stranger
    for each in advice:
        row, col = map(int, re.search(r"row (\d+), col (\d+)", each["message"]).groups())
        assert row < 6
        assert 14 <= col < 22
        assert each["message"] in feedback.warnings
        if job == "unmix":
            assert each["message"] in [row["advice"] for row in read_table(out / "endmembers.csv")]


def test_the_command_counts_the_materials(tmp_path, capsys):
    flags = ["--out", str(tmp_path / "out"), "--max-total", "6"]
    assert main(["count", SCENE.write(tmp_path), *flags]) == 0
    printed = "".join(capsys.readouterr())
    assert "HySime finds 3 " in printed
    assert "Past 3 endmembers" in printed
    (table,) = (tmp_path / "out").glob("*.csv")
    errors = [float(row["relative_error"]) for row in read_table(table)]
    noise = 0.003 / np.sqrt(np.mean(SCENE.cube**2))
    assert len(errors) == 6
    assert errors[1] > 10 * noise
    assert errors[2] == pytest.approx(noise, rel=0.3)
