"""Runs the previews in one background thread, and drops those that are out of date."""

from __future__ import annotations

import threading
import traceback
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import Qgis, QgsMessageLog
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from ...m2pals_qgis.core.errors import M2palsError
from ...m2pals_qgis.feedback import Feedback
from ..resources import tr
from ..scipy_check import require_scipy

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.preview import Previewer

Work = Callable[["Previewer", Feedback], object]
_SECONDS_TO_STOP = 5


class Worker(QObject):
    """Its signals arrive in the main thread, and only for work that is still wanted."""

    progressed = pyqtSignal(float)
    previewed = pyqtSignal(object)
    fitted = pyqtSignal(object)
    composed = pyqtSignal(object)
    failed = pyqtSignal(str)
    _reported = pyqtSignal(object, str, object)

    def __init__(self) -> None:
        super().__init__()
        self._thread = ThreadPoolExecutor(1, "m2pals-preview")
        self._previewer: Previewer | None = None
        self._dropped = threading.Event()
        self._reported.connect(self._pass_on)

    def preview(self, work: Work) -> None:
        """In place of all earlier work."""
        self.drop()
        self._thread.submit(self._run, work, "previewed", self._dropped)

    def compose(self, work: Work) -> None:
        self._thread.submit(self._run, work, "composed", self._dropped)

    def fit_at(self, x: float, y: float) -> None:
        self._thread.submit(
            self._run, lambda viewer, _: viewer.fit_at(x, y), "fitted", self._dropped
        )

    def drop(self) -> None:
        self._dropped.set()
        self._dropped = threading.Event()

    def release(self) -> None:
        """Drop all work and let go of the raster, which Windows could not delete otherwise."""
        self.drop()
        self._thread.submit(self._close_raster)

    def close(self) -> None:
        """Waits, since QGIS may be about to unload GDAL. Work checks often whether to stop."""
        self.drop()
        wait([self._thread.submit(self._close_raster)], _SECONDS_TO_STOP)
        self._thread.shutdown(wait=False)

    def _close_raster(self) -> None:
        if self._previewer:
            self._previewer.close()

    def _run(self, work: Work, signal: str, dropped: threading.Event) -> None:
        feedback = Feedback(
            on_progress=lambda fraction: self._reported.emit(dropped, "progressed", fraction),
            is_cancelled=dropped.is_set,
        )
        try:
            feedback.check()
            self._reported.emit(dropped, signal, work(self._started_previewer(), feedback))
        except M2palsError as error:
            self._reported.emit(dropped, "failed", str(error))
        except Exception as error:
            # Nothing else would hear of it, and the panel would wait for ever.
            QgsMessageLog.logMessage(traceback.format_exc(), "M2PALS", Qgis.MessageLevel.Critical)
            message = tr("The preview failed ({error}). The Log Messages panel has the details.")
            self._reported.emit(dropped, "failed", message.format(error=repr(error)))

    def _started_previewer(self) -> Previewer:
        if self._previewer is None:
            # Importing scipy takes a second, which is better spent in this thread.
            require_scipy()
            from ...m2pals_qgis.jobs.preview import Previewer

            self._previewer = Previewer()
        return self._previewer

    @pyqtSlot(object, str, object)
    def _pass_on(self, dropped: threading.Event, signal: str, value: Any) -> None:
        if not dropped.is_set():
            getattr(self, signal).emit(value)
