"""The panel and the menus lean on parts of QGIS that change. The algorithms work without them."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import qgis.utils
from qgis.core import Qgis, QgsMessageLog

from .resources import tr


@contextmanager
def optional(extra: str) -> Iterator[None]:
    """A name or signature that this QGIS lacks ends the block with a message."""
    try:
        yield
    except (AttributeError, ImportError, TypeError):
        message = tr(
            "{extra} does not work in QGIS {version}. The algorithms in the Processing Toolbox do "
            "the same jobs. The Log Messages panel has the details."
        ).format(extra=extra, version=Qgis.version())
        details = f"{message}\n{traceback.format_exc()}"
        QgsMessageLog.logMessage(details, "M2PALS", Qgis.MessageLevel.Warning)
        if qgis.utils.iface is not None:
            qgis.utils.iface.messageBar().pushWarning("M2PALS", message)
