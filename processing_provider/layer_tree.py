"""The groups of results in the Layers panel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import qgis.utils
from qgis.core import (
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsProject,
    QgsSettings,
)
from qgis.PyQt.QtCore import QModelIndex

TITLE = "m2pals/title"  # a custom property of a group that a run made
_RANK = "m2pals/rank"


def remove_layers(project: QgsProject, layers: Sequence[QgsMapLayer]) -> None:
    """With the groups that held nothing else."""
    root = project.layerTreeRoot()
    for layer_id in [each.id() for each in layers]:
        if (node := root.findLayer(layer_id)) is not None:
            group = node.parent()
            group.removeChildNode(node)
            if group is not root and not group.children():
                group.parent().removeChildNode(group)
        project.removeMapLayer(layer_id)


def select_no_layer() -> None:
    """QGIS adds the next layer beside the selected one, which would be inside the results."""
    if qgis.utils.iface is not None:
        qgis.utils.iface.layerTreeView().setCurrentIndex(QModelIndex())


def new_group(project: QgsProject, title: str) -> QgsLayerTreeGroup:
    root = project.layerTreeRoot()
    users_choice = QgsSettings().value("Processing/Configuration/RESULTS_GROUP_NAME")
    parent = root.findGroup(str(users_choice)) if users_choice else None
    group = (root if parent is None else parent).insertGroup(0, unused_name(title, root.findGroup))
    group.setCustomProperty(TITLE, title)
    return group


def unused_name(title: str, find: Callable[[str], object]) -> str:
    """`title`, or that with a number, for which `find` gives None."""
    name, number = title, 1
    while find(name) is not None:
        number += 1
        name = f"{title} ({number})"
    return name


def insert_by_rank(group: QgsLayerTreeGroup, node: QgsLayerTreeNode, rank: int) -> None:
    node.setCustomProperty(_RANK, rank)
    # QGIS adds a layer beside the selected one, so one without a rank may be passing through.
    ranks = [child.customProperty(_RANK) or 0 for child in group.children()]
    group.insertChildNode(next((at for at, other in enumerate(ranks) if other > rank), -1), node)
