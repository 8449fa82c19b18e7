"""Declares Processing parameters for the jobs' inputs, settings and outputs."""

from __future__ import annotations

import os
from collections.abc import Sequence

from qgis.core import (
    Qgis,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
    QgsProcessingParameterVectorLayer,
)

from ..m2pals_qgis.settings.declaration import Setting, Settings
from ..m2pals_qgis.settings.outputs import Output
from .preselection import start_with_fractions, start_with_image
from .resources import as_rich_text, tr

INPUT = "INPUT"
AREAS = "AREAS"
AREA_TYPES = [QgsProcessing.SourceType.TypeVectorAnyGeometry]
# Older releases call a saved model invalid if it lacks a setting that was added since.
_DEFAULTS_MUST_BE_OPTIONAL = Qgis.versionInt() < 33400
_FILE_FILTERS = {".csv": "CSV (*.csv)", ".json": "JSON (*.json)", ".html": "HTML (*.html)"}


def add(
    algorithm: QgsProcessingAlgorithm,
    parameter: QgsProcessingParameterDefinition,
    help_text: str = "",
    advanced: bool = False,
) -> None:
    parameter.setHelp(as_rich_text(help_text))
    if advanced:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    algorithm.addParameter(parameter)


def add_image(algorithm: QgsProcessingAlgorithm) -> None:
    image = QgsProcessingParameterRasterLayer(INPUT, tr("Image"))
    start_with_image(image)
    help_text = tr("A hyperspectral or multispectral raster, or the path of a satellite product.")
    add(algorithm, image, help_text)


def add_fractions_layer(
    algorithm: QgsProcessingAlgorithm, name: str, label: str, skip: int = 0
) -> None:
    """The dialog starts with the project's topmost fractions, after `skip` of them."""
    fractions = QgsProcessingParameterRasterLayer(name, label)
    start_with_fractions(fractions, skip)
    help_text = tr("The fractions of a run, or any raster with a named band for each material.")
    add(algorithm, fractions, help_text)


def add_settings(algorithm: QgsProcessingAlgorithm, groups: Sequence[type[Settings]]) -> None:
    for group in groups:
        for setting in group.declared():
            add(algorithm, definition_of(setting), tr(setting.help), setting.advanced)


def definition_of(setting: Setting) -> QgsProcessingParameterDefinition:
    name, label, default = setting.name.upper(), tr(setting.label), setting.default
    optional = default is None or _DEFAULTS_MUST_BE_OPTIONAL
    if setting.kind == "flag":
        return QgsProcessingParameterBoolean(name, label, default, optional)
    if setting.kind == "choice":
        return QgsProcessingParameterEnum(
            name, label, list(setting.choices), False, default, optional, True
        )
    if setting.kind in ("integer", "number"):
        types = QgsProcessingParameterNumber.Type
        number_type = types.Integer if setting.kind == "integer" else types.Double
        number = QgsProcessingParameterNumber(name, label, number_type, default, optional)
        if setting.minimum is not None:
            number.setMinimum(setting.minimum)
        if setting.maximum is not None:
            number.setMaximum(setting.maximum)
        return number
    if setting.kind == "field":
        return QgsProcessingParameterField(name, label, None, AREAS, optional=True)
    if setting.kind == "layer":
        return QgsProcessingParameterMapLayer(name, label, optional=True)
    if setting.kind == "raster":
        return QgsProcessingParameterRasterLayer(name, label, optional=True)
    if setting.kind == "table":
        any_table = [QgsProcessing.SourceType.TypeVector]
        return QgsProcessingParameterVectorLayer(name, label, any_table, optional=True)
    if setting.kind == "extent":
        return QgsProcessingParameterExtent(name, label, optional=True)
    return QgsProcessingParameterString(name, label, default or None, optional=True)


def add_outputs(
    algorithm: QgsProcessingAlgorithm, outputs: Sequence[Output], required: str = "OUTPUT"
) -> None:
    for output in outputs:
        name, label, suffix = output.parameter, tr(output.label), os.path.splitext(output.file)[1]
        options = {"optional": name != required, "createByDefault": output.by_default}
        if suffix == ".tif":
            parameter = QgsProcessingParameterRasterDestination(name, label, **options)
        elif suffix == ".gpkg":
            parameter = QgsProcessingParameterVectorDestination(name, label, **options)
        else:
            filters = _FILE_FILTERS[suffix]
            parameter = QgsProcessingParameterFileDestination(name, label, filters, **options)
        algorithm.addParameter(parameter)
