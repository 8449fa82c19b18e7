"""Small maps of a preview."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, QSize, QSizeF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ...m2pals_qgis.writing.colours import channels
from ..styles import RESIDUAL_COLOURS, residual_top

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.preview import Preview


def fractions_picture(preview: Preview) -> QImage:
    """A pixel's colour is its mixture of the materials' colours."""
    colours = np.array([channels(colour) for colour in preview.colours.values()])
    return _picture(np.tensordot(preview.fractions, colours, (0, 0)))


def residual_picture(preview: Preview) -> QImage:
    known = preview.rmse[np.isfinite(preview.rmse)]
    top = residual_top(*np.percentile(known, (50, 98))) if len(known) else 1
    stops = np.linspace(0, top, len(RESIDUAL_COLOURS))
    levels = zip(*map(channels, RESIDUAL_COLOURS))
    return _picture(np.stack([np.interp(preview.rmse, stops, each) for each in levels], axis=2))


def _picture(levels: np.ndarray) -> QImage:
    """From (rows, columns, 3). NaN is transparent."""
    opacity = 255 * np.isfinite(levels).all(axis=2)
    rgba = np.dstack([np.nan_to_num(levels).clip(0, 255).round(), opacity]).astype(np.uint8)
    height, width = opacity.shape
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


class Thumbnail(QWidget):
    """`clicked` gives the row and column in the picture."""

    clicked = pyqtSignal(int, int)

    def __init__(self, title: str, tip: str) -> None:
        super().__init__(toolTip=tip)
        self.picture = QImage()
        self._title = title
        self._marked: tuple[int, int] | None = None
        self.setMinimumSize(80, 100)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def sizeHint(self) -> QSize:
        return QSize(160, 160)

    def show_picture(self, picture: QImage) -> None:
        self.picture = picture
        self.update()

    def mark(self, position: tuple[int, int] | None) -> None:
        self._marked = position
        self.update()

    def frame(self) -> QRectF:
        """Where the picture lies in the widget."""
        line = self.fontMetrics().height() + 2
        room = QSizeF(self.width(), self.height() - line)
        size = QSizeF(self.picture.size()).scaled(room, Qt.AspectRatioMode.KeepAspectRatio)
        return QRectF(QPointF((self.width() - size.width()) / 2, line), size)

    def paintEvent(self, event: Any) -> None:
        if self.picture.isNull():
            return
        frame = self.frame()
        with QPainter(self) as painter:
            painter.drawText(QRectF(self.rect()), Qt.AlignmentFlag.AlignHCenter, self._title)
            painter.drawImage(frame, self.picture)
            if self._marked:
                scale = frame.width() / self.picture.width()
                row, col = self._marked
                centre = frame.topLeft() + QPointF(col + 0.5, row + 0.5) * scale
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                for colour, width in (("white", 3.5), ("black", 1.5)):
                    painter.setPen(QPen(QColor(colour), width))
                    painter.drawEllipse(centre, 5, 5)

    def mouseReleaseEvent(self, event: Any) -> None:
        frame, point = self.frame(), QPointF(event.pos())
        if not self.picture.isNull() and frame.contains(point):
            at = (point - frame.topLeft()) * (self.picture.width() / frame.width())
            last = self.picture.rect()
            self.clicked.emit(min(int(at.y()), last.bottom()), min(int(at.x()), last.right()))
