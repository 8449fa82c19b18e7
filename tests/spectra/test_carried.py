"""The model inside an endmember table."""

import csv

import numpy as np
import pytest

from m2pals_qgis import Feedback, M2palsError
from m2pals_qgis.spectra.carried import carried_by, with_carried
from m2pals_qgis.spectra.endmember_table import write_endmember_table
from m2pals_qgis.spectra.library import Library
from m2pals_qgis.spectra.readers import read_library

RANDOM = np.random.default_rng(0)
TABLE = Library(
    ["a", "b", "c"],
    RANDOM.uniform(0.1, 0.5, (3, 6)),
    np.linspace(450, 2200, 6),
    attributes={"material": ["tree", "=soil", "屋顶"]},
)
WEIGHTS = RANDOM.normal(size=(8000, 5)).astype("f4")


def reread(tmp_path, edit=lambda rows: rows, delimiter=","):
    path, feedback = tmp_path / "table.csv", Feedback()
    write_endmember_table(
        path, with_carried(TABLE, {"cover": {"weights": WEIGHTS, "k": [1, None]}})
    )
    with open(path, encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert max(len(cell) for row in rows for cell in row) < 32_767  # a spreadsheet's limit
    with open(path, "w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([header, *edit(rows)])
    library = read_library(path, feedback=Feedback())
    assert library.spectra.shape[1] == 6
    return carried_by(library, feedback), feedback.warnings


def rounded(rows):
    return [[*row[:7], *(f"{float(cell):.5f}" for cell in row[7:13]), *row[13:]] for row in rows]


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("edit", [list, lambda rows: rows[::-1], rounded])
def test_it_survives_a_spreadsheet(tmp_path, edit, delimiter):
    carried, warnings = reread(tmp_path, edit, delimiter)
    np.testing.assert_array_equal(carried["cover"]["weights"], WEIGHTS)
    assert (carried["cover"]["k"], warnings) == ([1, None], [])


def with_cell(column, change):
    return lambda rows: [
        [*rows[0][:column], change(rows[0][column]), *rows[0][column + 1 :]],
        *rows[1:],
    ]


@pytest.mark.parametrize(
    "edit",
    [
        lambda rows: rows[1:],
        with_cell(1, lambda cell: "grass"),
        with_cell(8, lambda cell: "0.9"),
        with_cell(13, lambda cell: cell[:254]),
        with_cell(13, lambda cell: cell[:500] + cell[500:].swapcase()),
    ],
)
def test_an_edited_table_loses_it_with_a_warning(tmp_path, edit):
    carried, warnings = reread(tmp_path, edit)
    assert carried == {}
    assert "abundances alone" in warnings[0]


def test_a_later_version_is_refused(tmp_path):
    with pytest.raises(M2palsError, match="later release"):
        reread(tmp_path, with_cell(13, lambda cell: cell.replace("m2pals:1:", "m2pals:2:")))
