"""Styles and groups result layers as Processing loads them."""

from __future__ import annotations

import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from typing import Callable, NamedTuple

from qgis.core import (
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsMessageLog,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer

from .layer_tree import (
    TITLE,
    insert_by_rank,
    new_group,
    remove_layers,
    select_no_layer,
    unused_name,
)
from .main_thread import in_main_thread
from .open_layers import layers_on
from .resources import tr

Style = Callable[[QgsMapLayer], None]
RESULT = "m2pals/result"  # a custom property of layers that the panel does not offer as inputs
_VIEW = "m2pals/view"


class Shown(NamedTuple):
    """How an output appears. `above` makes a group of further views of it."""

    path: str
    style: Style | None = None
    visible: bool = True
    above: Callable[[QgsMapLayer], QgsLayerTreeGroup | None] | None = None
    is_input: bool = False
    expanded: bool = False


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Style) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        with unstyled_on_failure(feedback):
            self._style(layer)
        layer.triggerRepaint()


@contextmanager
def unstyled_on_failure(feedback: QgsProcessingFeedback | None) -> Iterator[None]:
    """The files are whole by now, and an error here would freeze QGIS's Layers panel."""
    try:
        yield
    except Exception as error:
        QgsMessageLog.logMessage(traceback.format_exc(), "M2PALS")
        if feedback is not None:
            text = tr("The results are written, but this QGIS could not style them ({reason}).")
            feedback.pushWarning(text.format(reason=error))


# QGIS holds only the C++ half of a styler, and the Python half must outlive the algorithm.
_stylers: list[_Styler] = []


def style_on_load(context: QgsProcessingContext, path: str, style: Style) -> None:
    if context.willLoadLayerOnCompletion(path):
        _stylers[:] = [each for each in _stylers if not sip.isdeleted(each)] + [_Styler(style)]
        context.layerToLoadOnCompletionDetails(path).setPostProcessor(_stylers[-1])


def load_also(
    context: QgsProcessingContext,
    source: str,
    name: str,
    kind: QgsProcessingUtils.LayerHint = QgsProcessingUtils.LayerHint.UnknownType,
) -> None:
    """Load a file that no parameter names."""
    details = QgsProcessingContext.LayerDetails(name, context.project(), "", kind)
    details.forceName = True
    context.addLayerToLoadOnCompletion(source, details)


def do_not_load(context: QgsProcessingContext, paths: Collection[str]) -> None:
    loading = context.layersToLoadOnCompletion()
    if loading.keys() & set(paths):
        context.setLayersToLoadOnCompletion(
            {path: details for path, details in loading.items() if path not in paths}
        )


def load_in_group(context: QgsProcessingContext, title: str, layers: Sequence[Shown]) -> None:
    """Those of `layers` that Processing loads go into one group, the first on top.

    The layers that an earlier run loaded from the same files stay where they are, and are styled
    anew, whether or not this run loads anything.
    """
    group = _Group(title, layers)
    project = context.project()
    if project is not None and project.count():
        do_not_load(context, in_main_thread(group.renew, project) or [])
    for shown in layers:
        style_on_load(context, shown.path, partial(group.take, shown))


def view_of(source: QgsRasterLayer, name: str) -> QgsRasterLayer:
    layer = QgsRasterLayer(source.source(), name)
    for mark in (RESULT, _VIEW):
        layer.setCustomProperty(mark, True)
    layer.setCrs(source.crs())
    return source.project().addMapLayer(layer, False)


class _Group:
    """QGIS 3.22 cannot group or order results, so each is moved once it has been added."""

    def __init__(self, title: str, layers: Sequence[Shown]) -> None:
        self._title, self._layers = title, layers
        self._node: QgsLayerTreeGroup | None = None

    def renew(self, project: QgsProject) -> list[str]:
        """Gives the paths that the project already shows."""
        renewed = []
        for shown in self._layers:
            earlier = layers_on(project, [shown.path.split("|")[0]])
            views = [each for each in earlier if each.customProperty(_VIEW)]
            own = [each for each in earlier if each not in views and each.customProperty(RESULT)]
            remove_layers(project, views)
            for layer in own:
                if (node := project.layerTreeRoot().findLayer(layer.id())) is not None:
                    self._restyle(shown, layer, node)
                    renewed.append(shown.path)
        return renewed

    def _restyle(self, shown: Shown, layer: QgsMapLayer, node: QgsLayerTreeNode) -> None:
        group = node.parent()
        if self._node is None and group.customProperty(TITLE):
            self._node = group
            if group.customProperty(TITLE) != self._title:
                group.setCustomProperty(TITLE, self._title)
                group.setName(unused_name(self._title, layer.project().layerTreeRoot().findGroup))
        if shown.style:
            shown.style(layer)
        views = shown.above(layer) if shown.above else None
        if views is not None:
            group.insertChildNode(group.children().index(node), views)
        layer.triggerRepaint()

    def take(self, shown: Shown, layer: QgsMapLayer) -> None:
        if not shown.is_input:
            layer.setCustomProperty(RESULT, True)
        if shown.style:
            shown.style(layer)
        project = layer.project()
        added = project.layerTreeRoot().findLayer(layer.id()) if project else None
        if added is None:
            return
        if self._node is None:
            self._node = new_group(project, self._title)
        QTimer.singleShot(0, select_no_layer)
        rank = self._layers.index(shown) + 1
        views = shown.above(layer) if shown.above else None
        if views is not None:
            insert_by_rank(self._node, views, rank)
        moved = added.clone()
        moved.setItemVisibilityChecked(shown.visible and views is None)
        moved.setExpanded(shown.expanded)
        insert_by_rank(self._node, moved, rank)
        added.parent().removeChildNode(added)


def is_under_a_raster(layer: QgsMapLayer) -> bool:
    root = layer.project().layerTreeRoot()
    above = takewhile(lambda other: other is not layer, root.layerOrder())
    return any(isinstance(each, QgsRasterLayer) and each in root.checkedLayers() for each in above)


def bring_to_top(layer: QgsMapLayer) -> None:
    root = layer.project().layerTreeRoot()
    if (added := root.findLayer(layer.id())) is not None:
        root.insertChildNode(0, added.clone())
        added.parent().removeChildNode(added)
