"""How a series appears in the project: a layer for each date, for the Temporal Controller."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import partial
from typing import TYPE_CHECKING

import qgis.utils
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsInterval,
    QgsLayerTreeGroup,
    QgsProcessingContext,
    QgsRasterLayer,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QTimer

from ..m2pals_qgis.writing.colour_view import colour_view_path
from .change_layers import by_material
from .loading import Shown, load_also, load_in_group
from .resources import tr
from .unmixing_layers import style_mixture

if TYPE_CHECKING:
    from ..m2pals_qgis.jobs.series import Series


def show_series(context: QgsProcessingContext, series: Series) -> None:
    days = list(series.fractions)
    periods = [_period(*pair) for pair in zip(days, [*days[1:], days[-1] + timedelta(1)])]
    layers = {}
    if "trend" in series.files:
        layers[tr("Change a year")] = Shown(str(series.files["trend"]), None, False, _trends)
    if "median" in series.files:
        view = str(colour_view_path(series.files["median"]))
        layers[tr("Median")] = Shown(view, partial(style_mixture, colours=series.colours), False)
    for day, period in zip(days, periods):
        style = partial(_style_date, colours=series.colours, period=period, periods=periods)
        view = str(colour_view_path(series.fractions[day]))
        layers[str(day)] = Shown(view, style, expanded=day == days[0])
    for name, shown in layers.items():
        load_also(context, shown.path, name)
    load_in_group(context, tr("Series"), list(layers.values()))


def _trends(trend: QgsRasterLayer) -> QgsLayerTreeGroup | None:
    """Switched off, as they would hide the dates."""
    group = by_material(trend, tr("Change a year, by material"))
    if group is not None:
        group.setItemVisibilityChecked(False)
        group.setExpanded(False)
    return group


def _period(first: date, following: date) -> QgsDateTimeRange:
    """A map stays until the next one. Its last second is left out, or a step would show both."""
    start, stop = (
        QDateTime(QDate(day.year, day.month, day.day), QTime(0, 0), Qt.TimeSpec.UTC)
        for day in (first, following)
    )
    return QgsDateTimeRange(start, stop.addSecs(-1))


def _style_date(
    layer: QgsRasterLayer,
    colours: Mapping[str, str],
    period: QgsDateTimeRange,
    periods: Sequence[QgsDateTimeRange],
) -> None:
    style_mixture(layer, colours)
    in_time = layer.temporalProperties()
    in_time.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
    in_time.setFixedTemporalRange(period)
    in_time.setIsActive(True)
    if period is periods[-1]:
        # Later, since the controller takes its steps from the layers, and they load in any order.
        QTimer.singleShot(0, partial(_step_through, periods))


def _step_through(periods: Sequence[QgsDateTimeRange]) -> None:
    """Turns the map's Temporal Controller on, with a step for each date."""
    controller = qgis.utils.iface and qgis.utils.iface.mapCanvas().temporalController()
    if not isinstance(controller, QgsTemporalNavigationObject):
        return
    controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
    controller.setTemporalExtents(QgsDateTimeRange(periods[0].begin(), periods[-1].end()))
    controller.setAvailableTemporalRanges(list(periods))
    controller.setFrameDuration(QgsInterval(1, QgsUnitTypes.TemporalUnit.TemporalIrregularStep))
    controller.setCurrentFrameNumber(0)
