"""Small maps of a preview."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, QSize, QSizeF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen
from qgis.PyQt.QtWidgets import QComboBox, QGridLayout, QSizePolicy, QWidget

from ...m2pals_qgis.writing.colours import channels
from ..resources import tr
from ..styles import RESIDUAL_COLOURS, residual_top

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import Preview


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


def shade_picture(shade: np.ndarray) -> QImage:
    return _picture(np.repeat(255 * (1 - shade[..., None]), 3, axis=2))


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
        self.title, self.shows_title = title, True
        self._marked: tuple[int, int] | None = None
        self.setMinimumSize(80, 80)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def sizeHint(self) -> QSize:
        return QSize(130, 80)

    def show_picture(self, picture: QImage) -> None:
        self.picture = picture
        self.update()

    def mark(self, position: tuple[int, int] | None) -> None:
        self._marked = position
        self.update()

    def frame(self) -> QRectF:
        """Where the picture lies in the widget."""
        line = self.fontMetrics().height() + 2 if self.shows_title else 0
        room = QSizeF(self.width(), self.height() - line)
        size = QSizeF(self.picture.size()).scaled(room, Qt.AspectRatioMode.KeepAspectRatio)
        return QRectF(QPointF((self.width() - size.width()) / 2, line), size)

    def paintEvent(self, event: Any) -> None:
        if self.picture.isNull():
            return
        frame = self.frame()
        with QPainter(self) as painter:
            if self.shows_title:
                painter.drawText(QRectF(self.rect()), Qt.AlignmentFlag.AlignHCenter, self.title)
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


class ThumbnailPair(QWidget):
    """All of a preview's maps side by side, or, where there is little room, a chosen one."""

    clicked = pyqtSignal(int, int)

    def __init__(self) -> None:
        super().__init__()
        self.fractions = Thumbnail(
            tr("Fractions"), tr("Each pixel mixes its materials' colours. Click one to inspect it.")
        )
        self.residual = Thumbnail(
            tr("Residual"), tr("Dark patches fit worst: a material may be missing there.")
        )
        self.shade = Thumbnail(tr("Shade"), tr("The darker a pixel, the more shade it holds."))
        self._all = self.fractions, self.residual, self.shade
        self._is_single = False
        self.choice = QComboBox()
        self.choice.addItems([each.title for each in self._all[:2]])
        self.choice.currentIndexChanged.connect(self._arrange)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.choice, 0, 0, 1, 3)
        for column, thumbnail in enumerate(self._all):
            thumbnail.clicked.connect(self.clicked)
            layout.addWidget(thumbnail, 1, column)

    def show_preview(self, preview: Preview | None) -> None:
        self.setVisible(preview is not None)
        if preview is None:
            return
        self.fractions.show_picture(fractions_picture(preview))
        self.residual.show_picture(residual_picture(preview))
        if preview.shade is None:
            self.choice.removeItem(2)
        else:
            self.shade.show_picture(shade_picture(preview.shade))
            if self.choice.count() == 2:
                self.choice.addItem(self.shade.title)
        self._arrange()

    def mark(self, position: tuple[int, int] | None) -> None:
        for thumbnail in self._all:
            thumbnail.mark(position)

    def set_single(self, is_single: bool) -> None:
        self._is_single = is_single
        self._arrange()

    def _arrange(self) -> None:
        self.choice.setVisible(self._is_single)
        shown = [self.choice.currentIndex()] if self._is_single else range(self.choice.count())
        for at, thumbnail in enumerate(self._all):
            thumbnail.shows_title = not self._is_single
            thumbnail.setVisible(at in shown)
