"""What a page says about a raster of fractions, from the files that belong to it."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...m2pals_qgis.core.errors import UnreadableFileError, UnusableDataError
from ...m2pals_qgis.core.wording import listed
from ...m2pals_qgis.inputs.names import name_key
from ...m2pals_qgis.spectra.safe_csv import unguard_text
from ..resources import tr

ALL_MATERIALS = "(all)"


class ErrorRow(NamedTuple):
    """Of one material, or of all, as fractions. NaN where it is not known."""

    material: str
    n: int
    mae: float
    rmse: float
    bias: float = math.nan


def record_of(fractions: str, materials: list[str], path: str = "") -> dict[str, Any]:
    """The run.json at `path` or beside the fractions, if it is that of these fractions."""
    file = Path(path or Path(fractions).with_name("run.json"))
    try:
        record = json.loads(file.read_text(encoding="utf-8-sig"))
        is_theirs = _file_name(record["outputs"]["fractions"]) == Path(fractions).name
        return record if is_theirs and record["materials"] == materials else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def table_of(fractions: str, record: Mapping[str, Any]) -> str:
    """The endmember table that the run wrote or was given, also after its folder has moved."""
    path = record.get("outputs", {}).get("endmembers")
    given = record.get("inputs", {}).get("endmembers")
    if path:
        places = [Path(fractions).with_name(_file_name(path)), Path(path)]
    else:
        places = [Path(fractions).parent / given] if isinstance(given, str) else []
    return next((str(each) for each in places if each.is_file()), "")


def _file_name(path: str) -> str:
    """The record may have been written on another system."""
    return path.replace("\\", "/").rpartition("/")[2]


def plot_errors(record: Mapping[str, Any]) -> list[ErrorRow]:
    plots = record.get("plots") or {}
    if any(plots.get(key) is None for key in ("n", "mae", "rmse")):
        return []
    return [ErrorRow(ALL_MATERIALS, plots["n"], plots["mae"], plots["rmse"])]


def assessed_errors(path: str, materials: list[str]) -> list[ErrorRow]:
    """From the table of 'Assess fractions'."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            errors = [
                ErrorRow(
                    unguard_text(row["material"]),
                    int(row["n"]),
                    *(float(row[key] or "nan") for key in ("mae", "rmse", "bias")),
                )
                for row in csv.DictReader(file)
            ]
    except (OSError, ValueError, KeyError, TypeError, csv.Error):
        errors = []
    if not errors:
        raise UnreadableFileError(
            tr(
                "'{path}' is no table of errors. Give the file that 'Assess fractions' wrote, as "
                "it wrote it."
            ).format(path=path),
            settings=["assessment"],
        )
    known = {name_key(name) for name in (*materials, ALL_MATERIALS)}
    if others := [each.material for each in errors if name_key(each.material) not in known]:
        raise UnusableDataError(
            tr(
                "'{path}' assesses materials that these fractions lack: {names}. Assess these "
                "fractions, and give that table."
            ).format(path=path, names=listed(others)),
            settings=["assessment"],
        )
    return errors
