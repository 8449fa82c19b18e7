"""A plot of spectra, painted with Qt alone."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ..resources import tr

_GAP_IN_STEPS = 5
_FEW_BANDS = 20
_REACH = 10  # pixels
_LEGEND_LINES = 3
_DASHES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine)


class Curve(NamedTuple):
    """`values` are on all of the raster's bands, with NaN in gaps.

    The `name` is in the legend if `is_listed`, and always under the mouse.
    """

    values: np.ndarray
    colour: QColor
    name: str
    style: Qt.PenStyle = Qt.PenStyle.SolidLine
    is_listed: bool = True
    is_bold: bool = False


class SpectraView(QWidget):
    """`clicked` gives the name of a curve."""

    clicked = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__(mouseTracking=True)
        self.curves: Sequence[Curve] = ()
        self.lines: list[list[np.ndarray]] = []  # each curve's pieces as last painted, (points, 2)
        self._wavelengths: np.ndarray | None = None
        self.setMinimumSize(150, 105)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def show_curves(self, curves: Sequence[Curve], wavelengths: np.ndarray | None = None) -> None:
        self.curves = [curve for curve in curves if np.isfinite(curve.values).any()]
        self.lines, self._wavelengths = [], wavelengths
        self.update()

    def mouseMoveEvent(self, event: Any) -> None:
        curve = self._curve_near(event.pos())
        self.setToolTip(f"<p>{html.escape(curve.name)}</p>" if curve else "")

    def mouseReleaseEvent(self, event: Any) -> None:
        if curve := self._curve_near(event.pos()):
            self.clicked.emit(curve.name)

    def _curve_near(self, point: Any) -> Curve | None:
        at = np.array([point.x(), point.y()])
        distances = [min(_distance(at, piece) for piece in line) for line in self.lines]
        is_near = distances and min(distances) <= _REACH
        return self.curves[int(np.argmin(distances))] if is_near else None

    def paintEvent(self, event: Any) -> None:
        if self.curves:
            with QPainter(self) as painter:
                self._paint(painter)

    def _paint(self, painter: QPainter) -> None:
        values = np.array([curve.values for curve in self.curves], float)
        xs = np.arange(values.shape[1]) + 1.0 if self._wavelengths is None else self._wavelengths
        x_span = _span(xs[np.isfinite(values).any(axis=0)])
        y_span = _span(np.append(1.05 * values[np.isfinite(values)], 0))
        line = self.fontMetrics().height()
        left = max(self.fontMetrics().horizontalAdvance(f"{tick:g}") for tick in ticks(*y_span))
        top = self._paint_legend(painter) + line / 2
        frame = QRectF(self.rect()).adjusted(left + 6, top, -line, -line - 4)
        painter.fillRect(frame, self.palette().base())
        columns, rows = (frame.left(), frame.right()), (frame.bottom(), frame.top())
        for tick in ticks(*y_span):
            y = float(np.interp(tick, y_span, rows))
            self._rule(painter, QPointF(frame.left(), y), QPointF(frame.right(), y))
            _write(painter, QRectF(0, y - line, left + 4, 2 * line), f"{tick:g}")
        unit = tr("band {number:g}") if self._wavelengths is None else tr("{number:g} nm")
        for at, tick in enumerate(ticks(*x_span)):
            x = float(np.interp(tick, x_span, columns))
            self._rule(painter, QPointF(x, frame.top()), QPointF(x, frame.bottom()))
            below = QRectF(x - 60, frame.bottom() + 2, 120, line)
            _write(painter, below, f"{tick:g}" if at else unit.format(number=tick))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.lines = []
        for curve, ys in zip(self.curves, values):
            # Qt strokes lines wider than a pixel far more slowly.
            width = 2.4 if curve.is_bold else 1.6 if len(values) <= 20 else 1
            painter.setPen(QPen(curve.colour, width, curve.style))
            dots = np.column_stack([np.interp(xs, x_span, columns), np.interp(ys, y_span, rows)])
            self.lines.append([dots[run] for run in runs(xs, ys)])
            for piece in self.lines[-1]:
                _draw(painter, [QPointF(x, y) for x, y in piece], len(xs) <= _FEW_BANDS)

    def _rule(self, painter: QPainter, start: QPointF, end: QPointF) -> None:
        painter.setPen(QColor(128, 128, 128, 60))
        painter.drawLine(start, end)
        painter.setPen(self.palette().windowText().color())

    def _paint_legend(self, painter: QPainter) -> float:
        """Gives its height. Names that find no room are left to the mouse."""
        metrics, x, rows = self.fontMetrics(), float(self.width()), 0
        for curve in (each for each in self.curves if each.is_listed):
            name = metrics.elidedText(curve.name, Qt.TextElideMode.ElideMiddle, self.width() - 40)
            width = 28 + metrics.horizontalAdvance(name)
            if x + width > self.width():
                if rows == _LEGEND_LINES:
                    painter.drawText(QPointF(x - 6, rows * metrics.height() - 3), "…")
                    break
                x, rows = 2, rows + 1
            y = rows * metrics.height() - 3
            painter.setPen(QPen(curve.colour, 2, curve.style))
            painter.drawLine(QPointF(x, y - 4), QPointF(x + 16, y - 4))
            painter.setPen(self.palette().windowText().color())
            painter.drawText(QPointF(x + 20, y), name)
            x += width
        return rows * metrics.height()


def with_dashes(curves: Sequence[Curve]) -> list[Curve]:
    """Curves of one colour get different dashes."""
    seen: Counter[str] = Counter()
    dashed = []
    for curve in curves:
        dashed.append(curve._replace(style=_DASHES[seen[curve.colour.name()] % len(_DASHES)]))
        seen[curve.colour.name()] += 1
    return dashed


def _distance(point: np.ndarray, line: np.ndarray) -> float:
    steps = np.diff(line, axis=0, append=line[-1:])
    along = ((point - line) * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-9)
    return float(np.linalg.norm(line + steps * along.clip(0, 1)[:, None] - point, axis=1).min())


def ticks(low: float, high: float) -> list[float]:
    """At most five round numbers between two others."""
    power = 10.0 ** np.floor(np.log10((high - low) / 4.5))
    step = next(power * each for each in (1, 2, 5, 10) if (high - low) / (power * each) < 4.6)
    return [float(step * at) for at in range(int(np.ceil(low / step)), int(high // step) + 1)]


def runs(xs: np.ndarray, ys: np.ndarray) -> list[np.ndarray]:
    """The bands that one line joins: it breaks at unused bands, and where the sensor has none."""
    order = np.argsort(xs, kind="stable")
    known = np.flatnonzero(np.isfinite(ys[order]))
    breaks = np.diff(known) > 1
    if len(xs) > _FEW_BANDS:
        breaks |= np.diff(xs[order][known]) > _GAP_IN_STEPS * np.median(np.diff(xs[order]))
    return np.split(order[known], np.flatnonzero(breaks) + 1)


def _span(values: np.ndarray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low, high) if high > low else (low, low + 1)


def _write(painter: QPainter, box: QRectF, text: str) -> None:
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def _draw(painter: QPainter, points: list[QPointF], with_dots: bool) -> None:
    painter.drawPolyline(QPolygonF(points))
    for point in points if with_dots or len(points) == 1 else ():
        painter.drawEllipse(point, 1.5, 1.5)
