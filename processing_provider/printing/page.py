"""Lays out an A4 page from ordinary items, which the Layout Designer can change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qgis.core import (
    QgsLayoutExporter,
    QgsLayoutItem,
    QgsLayoutItemLabel,
    QgsLayoutItemMap,
    QgsLayoutItemPicture,
    QgsLayoutItemScaleBar,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsScaleBarSettings,
    QgsTextFormat,
)

from ...m2pals_qgis.core.errors import OutputError
from ...m2pals_qgis.report.markup import Markup
from ..mixture_key import embedded, size_of
from ..resources import tr

# In millimetres.
_MAP = (10, 22, 182, 166)
_SIDE, _SIDE_WIDTH, _BOTTOM = 200, 87, 200
_HEADING, _NOTE, _GAP = 6.5, 9, 4
_MILLIMETRES_A_PIXEL = 0.27


class Section(NamedTuple):
    """A part of the column beside the map. `id` is that of its figure among the items."""

    id: str
    heading: str
    figure: Markup | None
    note: str = ""


def new_layout(
    project: QgsProject, title: str, layer: QgsRasterLayer, sections: Sequence[Section]
) -> QgsPrintLayout:
    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    _add_label(layout, "title", title, 18, (_MAP[0], 8, _SIDE + _SIDE_WIDTH - _MAP[0], 12))
    _add_map(layout, layer)
    _add_sections(layout, sections)
    return layout


def export(layout: QgsPrintLayout, path: str) -> None:
    exporter = QgsLayoutExporter(layout)
    if path.lower().endswith(".pdf"):
        outcome = exporter.exportToPdf(path, QgsLayoutExporter.PdfExportSettings())
        is_written = outcome == QgsLayoutExporter.ExportResult.Success
    else:
        # Exporting an image would also try to georeference it, which a PNG file refuses.
        is_written = exporter.renderPageToImage(0).save(path)
    if not is_written:
        raise OutputError(tr("QGIS could not print the page. Check that the disk has room."))


def _add_map(layout: QgsPrintLayout, layer: QgsRasterLayer) -> None:
    left, top, width, height = _MAP
    extent = layer.extent()
    scale = min(width / extent.width(), height / extent.height())
    width, height = scale * extent.width(), scale * extent.height()
    view = QgsLayoutItemMap(layout)
    _place(layout, view, "map", (left, top, width, height))
    view.setCrs(layer.crs())
    view.setLayers([layer])
    view.setKeepLayerSet(True)
    view.setExtent(extent)
    view.setFrameEnabled(True)
    # Degrees become metres only on the project's ellipsoid.
    is_flat = layout.project().ellipsoid() in ("", "NONE")
    if layer.crs().isValid() and not (is_flat and layer.crs().isGeographic()):
        bar = QgsLayoutItemScaleBar(layout)
        bar.setLinkedMap(view)
        bar.setStyle("Line Ticks Up")
        bar.setTextFormat(_text_format(8))
        bar.applyDefaultSize(bar.guessUnits())
        bar.setSegmentSizeMode(QgsScaleBarSettings.SegmentSizeMode.SegmentSizeFitWidth)
        bar.setMinimumBarWidth(30)
        bar.setMaximumBarWidth(70)
        bar.setId("scale")
        layout.addLayoutItem(bar)
        bar.resizeToMinimumWidth()
        bar.attemptMove(QgsLayoutPoint(left, top + height + 2))


def _add_sections(layout: QgsPrintLayout, sections: Sequence[Section]) -> None:
    sizes = [size_of(each.figure) if each.figure else (1, 0) for each in sections]
    scales = [min(_MILLIMETRES_A_PIXEL, _SIDE_WIDTH / width) for width, _ in sizes]
    needed = sum(scale * height for scale, (_, height) in zip(scales, sizes))
    room = _BOTTOM - _MAP[1] - sum(_HEADING + _GAP + _NOTE * bool(each.note) for each in sections)
    top = float(_MAP[1])
    for section, scale, size in zip(sections, scales, sizes):
        place = (_SIDE, top, _SIDE_WIDTH, _HEADING)
        _add_label(layout, f"{section.id} heading", section.heading, 11, place)
        top += _HEADING
        if section.figure:
            width, height = (side * scale * min(1, room / needed) for side in size)
            figure = QgsLayoutItemPicture(layout)
            _place(layout, figure, section.id, (_SIDE, top, width, height))
            figure.setPicturePath(embedded(section.figure), QgsLayoutItemPicture.Format.FormatSVG)
            top += height
        if section.note:
            place = (_SIDE, top + 1, _SIDE_WIDTH, _NOTE)
            _add_label(layout, f"{section.id} note", section.note, 8, place)
            top += _NOTE
        top += _GAP


def _add_label(
    layout: QgsPrintLayout, item_id: str, text: str, points: int, place: Sequence[float]
) -> None:
    label = QgsLayoutItemLabel(layout)
    # A label runs what stands between [% and %], and a joiner keeps a name from starting that.
    label.setText(text.replace("[%", "[\u2060%"))
    text_format = _text_format(points)
    if hasattr(label, "setTextFormat"):  # from QGIS 3.24
        label.setTextFormat(text_format)
    else:
        label.setFont(text_format.toQFont())
    _place(layout, label, item_id, place)


def _text_format(points: int) -> QgsTextFormat:
    text_format = QgsTextFormat()
    text_format.setSize(points)
    return text_format


def _place(
    layout: QgsPrintLayout, item: QgsLayoutItem, item_id: str, place: Sequence[float]
) -> None:
    """`place` is left, top, width and height."""
    item.setId(item_id)
    layout.addLayoutItem(item)
    item.attemptMove(QgsLayoutPoint(*place[:2]))
    item.attemptResize(QgsLayoutSize(*place[2:]))
