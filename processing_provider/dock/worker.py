"""Runs the panel's work in one background thread, and drops what is out of date."""

from __future__ import annotations

import threading
import traceback
from collections import defaultdict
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
Receiver = Callable[[Any], None]
_SECONDS_TO_STOP = 5


class Worker(QObject):
    """Work belongs to a topic, which is dropped as a whole. Answers come in the main thread."""

    _reported = pyqtSignal(object, object, object)

    def __init__(self) -> None:
        super().__init__()
        self._thread = ThreadPoolExecutor(1, "m2pals-preview")
        self._previewer: Previewer | None = None
        self._dropped: defaultdict[str, threading.Event] = defaultdict(threading.Event)
        self._reported.connect(self._pass_on)

    def submit(
        self,
        topic: str,
        work: Work,
        done: Receiver,
        failed: Receiver,
        progressed: Receiver | None = None,
    ) -> None:
        """`done` gets the result, or `failed` a message."""
        self._thread.submit(self._run, work, self._dropped[topic], done, failed, progressed)

    def drop(self, *topics: str) -> None:
        for topic in topics:
            self._dropped.pop(topic, threading.Event()).set()

    def release(self) -> None:
        """Drop all work and let go of the raster, which Windows could not delete otherwise."""
        self.drop(*self._dropped)
        self._thread.submit(self._close_raster)

    def close(self) -> None:
        """Waits, since QGIS may be about to unload GDAL. Work checks often whether to stop."""
        self.drop(*self._dropped)
        wait([self._thread.submit(self._close_raster)], _SECONDS_TO_STOP)
        self._thread.shutdown(wait=False)

    def _close_raster(self) -> None:
        if self._previewer:
            self._previewer.close()

    def _run(
        self,
        work: Work,
        dropped: threading.Event,
        done: Receiver,
        failed: Receiver,
        progressed: Receiver | None,
    ) -> None:
        feedback = Feedback(
            on_progress=lambda fraction: self._reported.emit(dropped, progressed, fraction),
            is_cancelled=dropped.is_set,
        )
        try:
            feedback.check()
            self._reported.emit(dropped, done, work(self._started_previewer(), feedback))
        except M2palsError as error:
            self._reported.emit(dropped, failed, str(error))
        except Exception as error:
            # Nothing else would hear of it, and the panel would wait for ever.
            QgsMessageLog.logMessage(traceback.format_exc(), "M2PALS", Qgis.MessageLevel.Critical)
            message = tr("The preview failed ({error}). The Log Messages panel has the details.")
            self._reported.emit(dropped, failed, message.format(error=repr(error)))

    def _started_previewer(self) -> Previewer:
        if self._previewer is None:
            # Importing scipy takes a second, which is better spent in this thread.
            require_scipy()
            from ...m2pals_qgis.jobs.preview import Previewer

            self._previewer = Previewer()
        return self._previewer

    @pyqtSlot(object, object, object)
    def _pass_on(self, dropped: threading.Event, receiver: Receiver | None, value: Any) -> None:
        if receiver and not dropped.is_set():
            receiver(value)
