"""Closes the project's layers while their files are replaced, and opens them again."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable, NamedTuple

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsMapLayer,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot
from qgis.PyQt.QtXml import QDomDocument

from ..m2pals_qgis.core.errors import OutputError
from .layers import file_of
from .resources import tr

_PATIENCE_SECONDS = 30


class _Closed(NamedTuple):
    layer_id: str
    source: str
    provider: str
    crs: QgsCoordinateReferenceSystem
    subset: str
    style: QDomDocument


@contextmanager
def layers_closed(files: Sequence[Path]) -> Iterator[None]:
    """The layers keep their place, style and id, so layouts and joins keep them too."""
    closed = _in_main_thread(_close, files) if QgsProject.instance().count() else None
    try:
        yield
    finally:
        if closed:
            _in_main_thread(_reopen, closed, withdraw=False)


def layers_on(project: QgsProject, files: Iterable[str | Path]) -> list[QgsMapLayer]:
    wanted = {_identity(path) for path in files}
    paths = ((layer, file_of(layer)) for layer in project.mapLayers().values())
    return [layer for layer, path in paths if path and _identity(path) in wanted]


def _identity(path: str | Path) -> str:
    return os.path.normcase(os.path.realpath(path))


def _close(files: Sequence[Path]) -> list[_Closed]:
    layers = [each for each in layers_on(QgsProject.instance(), files) if each.isValid()]
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and layer.isEditable():
            raise OutputError(
                tr(
                    "The layer '{name}' is being edited, and this run would replace its file. Stop "
                    "editing it, or choose another name or folder."
                ).format(name=layer.name())
            )
    if layers and qgis.utils.iface is not None:
        # A map that is being drawn has handles of its own.
        for canvas in qgis.utils.iface.mapCanvases():
            canvas.waitWhileRendering()
    return [_closed(layer) for layer in layers]


def _closed(layer: QgsMapLayer) -> _Closed:
    style = QDomDocument()
    layer.exportNamedStyle(style)
    subset = layer.subsetString() if isinstance(layer, QgsVectorLayer) else ""
    closed = _Closed(layer.id(), layer.source(), layer.providerType(), layer.crs(), subset, style)
    layer.setDataSource("", layer.name(), closed.provider, QgsDataProvider.ProviderOptions())
    return closed


def _reopen(closed: Sequence[_Closed]) -> None:
    for each in closed:
        if (layer := QgsProject.instance().mapLayer(each.layer_id)) is None:
            continue
        options = QgsDataProvider.ProviderOptions()
        layer.setDataSource(each.source, layer.name(), each.provider, options)
        layer.importNamedStyle(each.style)
        if not layer.crs().isValid():
            layer.setCrs(each.crs)
        if each.subset:
            layer.setSubsetString(each.subset)
        layer.triggerRepaint()


class _Courier(QObject):
    """Its slot runs in the main thread: at once if called there, or else when that is free."""

    asked = pyqtSignal(object, object, object)

    def __init__(self) -> None:
        super().__init__()
        self.moveToThread(QgsApplication.instance().thread())
        self.asked.connect(self._call)

    @pyqtSlot(object, object, object)
    def _call(self, outcome: Future, function: Callable[[Any], Any], argument: Any) -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(function(argument))
            except Exception as error:
                outcome.set_exception(error)


_courier = _Courier()


def _in_main_thread(function: Callable[[Any], Any], argument: Any, withdraw: bool = True) -> Any:
    """None if the main thread does not answer, as when QGIS is quitting and waits for this one.

    Without `withdraw`, the call is then still made, once the main thread is free.
    """
    outcome: Future = Future()
    _courier.asked.emit(outcome, function, argument)
    if not wait([outcome], _PATIENCE_SECONDS).done and (not withdraw or outcome.cancel()):
        return None
    return outcome.result()
