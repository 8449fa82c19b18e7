"""One folder for all of a run's results, as the command's --out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFolderDestination,
    QgsProcessingUtils,
)

from ..m2pals_qgis.settings.outputs import Output
from .parameters import add
from .resources import tr

FOLDER = "FOLDER"


def add_folder(algorithm: QgsProcessingAlgorithm) -> None:
    label = tr("Folder for all results")
    add(
        algorithm,
        QgsProcessingParameterFolderDestination(FOLDER, label, None, True, False),
        tr(
            "Keeps the results that have no file of their own below, as fractions.tif, report.html "
            "and so on. Files of the same names there are replaced."
        ),
    )


def into_folder(
    folder: str, parameters: Mapping[str, Any], outputs: Sequence[Output], in_batch: bool
) -> dict[str, Any]:
    """The outputs that are temporary, or usual and left blank. A dialog skips one with None.

    A batch has one tick for loading everything, so only its main result is loaded.
    """
    moved = {}
    for output in outputs:
        value = parameters.get(output.parameter, "")
        target = _target(value)
        if target == QgsProcessing.TEMPORARY_OUTPUT or (target == "" and output.by_default):
            path = os.path.join(folder, output.file)
            loads = output.key == main_result(outputs) or not in_batch
            if loads and isinstance(value, QgsProcessingOutputLayerDefinition):
                path = QgsProcessingOutputLayerDefinition(path, value.destinationProject)
            moved[output.parameter] = path
    return moved


def main_result(outputs: Sequence[Output]) -> str:
    return "fractions" if any(each.key == "fractions" for each in outputs) else "points"


def names_a_file(value: Any) -> bool:
    """Whether the user chose a file for an output. A model makes up temporary ones."""
    target = _target(value)
    temporary = QgsProcessing.TEMPORARY_OUTPUT, QgsProcessingUtils.tempFolder()
    return isinstance(target, str) and bool(target) and not target.startswith(temporary)


def _target(value: Any) -> Any:
    is_definition = isinstance(value, QgsProcessingOutputLayerDefinition)
    return value.sink.staticValue() if is_definition else value
