"""Layers belong to the main thread. Jobs run in another, and so do whole models in QGIS 3.22."""

from __future__ import annotations

from concurrent.futures import Future, wait
from typing import Any, Callable

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

_PATIENCE_SECONDS = 30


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


def in_main_thread(function: Callable[[Any], Any], argument: Any, withdraw: bool = True) -> Any:
    """None if the main thread does not answer, as when QGIS is quitting and waits for this one.

    Without `withdraw`, the call is then still made, once the main thread is free.
    """
    outcome: Future = Future()
    _courier.asked.emit(outcome, function, argument)
    if not wait([outcome], _PATIENCE_SECONDS).done and (not withdraw or outcome.cancel()):
        return None
    return outcome.result()
