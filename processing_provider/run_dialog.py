"""The order of the many settings of unmixing: first what a first run needs, then topics.

Processing has no headings, so each advanced setting's label starts with its topic.
"""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsProcessingAlgorithm

from ..m2pals_qgis.settings.declaration import Setting, Settings
from .parameters import add, definition_of
from .resources import tr


def _topics() -> dict[str, str]:
    """Each topic in its order, by a setting of its group."""
    return {
        "material_field": tr("Materials"),
        "counts": tr("Materials"),
        "library_material_field": tr("Library"),
        "labels": tr("Labels"),
        "plots": tr("Plots"),
        "exclude": tr("Image"),
        "total": tr("Search"),
        "constraint": tr("Model"),
        "per_pixel": tr("Hard scenes"),
        "compression": tr("Files"),
    }


def add_in_front(
    algorithm: QgsProcessingAlgorithm, groups: Sequence[type[Settings]], *names: str
) -> None:
    declared = {each.name: each for group in groups for each in group.declared()}
    for name in names:
        add(algorithm, definition_of(declared[name]), tr(declared[name].help))


def add_by_topic(algorithm: QgsProcessingAlgorithm, groups: Sequence[type[Settings]]) -> None:
    """The settings that the algorithm does not have yet."""
    topics = _topics()
    for key in (*topics, None):
        for group in (each for each in groups if _key_of(each.declared(), topics) == key):
            for setting in group.declared():
                if algorithm.parameterDefinition(setting.name.upper()) is None:
                    parameter = definition_of(setting)
                    topic = topics[key] if key else tr("Other")
                    parameter.setDescription(f"{topic}: {parameter.description()}")
                    add(algorithm, parameter, tr(setting.help), advanced=True)


def _key_of(settings: Sequence[Setting], topics: dict[str, str]) -> str | None:
    return next((each.name for each in settings if each.name in topics), None)
