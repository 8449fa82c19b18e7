"""What the pick bar's buttons and the advice's links do."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from qgis.core import QgsRectangle

from ...m2pals_qgis.core.dictionary import Advice
from ...m2pals_qgis.inputs.names import COUNT_FIELDS, PINNED_FIELD, REJECTED_FIELD, find_field
from ..resources import tr
from .area_edits import areas_of, one_edit

if TYPE_CHECKING:
    from ...m2pals_qgis.endmembers.endmember import Endmember
    from .panel import Panel

_PIXELS_AROUND = 15


class Correcting:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._bar = panel, panel.view.picks
        self._bar.changed.connect(self._follow_bar)
        self._bar.pin.clicked.connect(panel.action(self._pin))
        self._bar.reject.clicked.connect(panel.action(self._reject))
        self._bar.forget.clicked.connect(panel.action(self._forget))
        panel.view.advice.followed.connect(self._follow_link)

    def _follow_bar(self) -> None:
        panel, shown = self._panel, self._bar.shown
        panel.mark()
        if shown and shown.x is not None and shown.y is not None:
            image = panel.inputs.image.currentLayer()
            place = panel.markers.on_map(shown.x, shown.y, image)
            if not panel.canvas.extent().contains(place):
                panel.canvas.setCenter(place)
                panel.canvas.refresh()

    def _pin(self) -> None:
        pick, shown, preview = self._bar.pick, self._bar.shown, self._panel.view.preview
        if pick and shown and preview:
            kind = None if shown is pick and pick.is_pinned else PINNED_FIELD
            self._panel.pins.mark(kind, shown, preview.grid, pick)

    def _reject(self) -> None:
        if (shown := self._bar.shown) and (preview := self._panel.view.preview):
            self._panel.pins.mark(REJECTED_FIELD, shown, preview.grid)

    def _forget(self) -> None:
        if pick := self._bar.pick:
            self._panel.pins.forget(pick.material)

    def _follow_link(self, link: str, advice: Advice) -> None:
        self._panel.action(lambda: self._remedy(link, advice))()

    def _remedy(self, link: str, advice: Advice) -> None:
        panel, preview = self._panel, self._panel.view.preview
        if preview is None:
            return
        picks = [each for each in preview.endmembers if each.material in advice.materials]
        place = None
        if advice.place:
            place = preview.grid.centres(np.array([advice.place]))[0].tolist()
        if link in ("show", "grow", "draw"):
            self._show(place, picks)
        if link == "grow" and place:
            panel.looking.grow_at(*place)
        elif link == "draw":
            panel.draw.click()
        elif link == "reject" and picks:
            own = [each for each in picks if each.material == advice.materials[0]] or picks
            at_place = [each for each in own if (each.row, each.col) == advice.place]
            panel.pins.mark(REJECTED_FIELD, (at_place or own)[0], preview.grid)
        elif link in ("more", "drop"):
            count = len(picks) + 1 if link == "more" else 0
            panel.view.materials.type_count(advice.materials[0], str(count))
        elif link == "merge":
            self._merge(*advice.materials[:2])

    def _show(self, place: list[float] | None, picks: list[Endmember]) -> None:
        """The place, or else the picks that the advice is about."""
        panel = self._panel
        of_picks = [[each.x, each.y] for each in picks if each.x is not None]
        points = np.array([place] if place else of_picks)
        if len(points) and (preview := panel.view.preview):
            corners = preview.grid.to_map(np.array([[0, 0], [_PIXELS_AROUND, 0]]))
            box = QgsRectangle(*np.min(points, axis=0).tolist(), *np.max(points, axis=0).tolist())
            box = box.buffered(float(np.linalg.norm(corners[1] - corners[0])))
            image = panel.inputs.image.currentLayer()
            panel.canvas.setExtent(panel.canvas.mapSettings().layerExtentToOutputExtent(image, box))
            panel.canvas.refresh()
        if place:
            panel.looking.inspect_at(*place)
        elif picks:
            self._bar.choose(picks[0])

    def _merge(self, kept: str, lost: str) -> None:
        inputs = self._panel.inputs
        layer, field = inputs.areas.currentLayer(), inputs.material_field
        if not areas_of(layer, field, lost):
            kept, lost = lost, kept
        if not (areas := areas_of(layer, field, lost)):
            self._panel.status.add_remark(
                tr("Both come from the library. Untick one, or choose a coarser class column.")
            )
            return
        count = find_field(layer.fields().names(), COUNT_FIELDS)
        with one_edit(layer, tr("Merge materials")):
            for area in areas:
                layer.changeAttributeValue(area.id(), layer.fields().indexOf(field), kept)
                # A material cannot have two counts.
                if count:
                    layer.changeAttributeValue(area.id(), layer.fields().indexOf(count), None)
