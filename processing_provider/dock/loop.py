"""Keeps the preview up to date with what the panel holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.PyQt.QtCore import QTimer

from ...m2pals_qgis.core.errors import M2palsError
from ...m2pals_qgis.inputs.names import MANY_MATERIALS, as_name
from ...m2pals_qgis.spectra.library import Library
from ..areas_layer import values_of
from ..extras import optional
from ..resources import tr
from .request import library_work, preview_work
from .scores import headline

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import Preview
    from .panel import Panel

_QUIET_MILLISECONDS = 120


class Loop:
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._waiting = QTimer(panel, singleShot=True, timeout=self._update)
        self._allowed_materials = MANY_MATERIALS
        self._has_gone_back = False  # then the exact picture is shown already
        for source in (panel.inputs, panel.settings, panel.library, panel.compare):
            source.edited.connect(self.update_soon)
        panel.view.materials.edited.connect(self.update_soon)
        panel.inputs.image.layerChanged.connect(self._start_over)
        panel.inputs.library.fileChanged.connect(self._change_library)

    def update_soon(self) -> None:
        """Edits come in bursts."""
        self._panel.worker.drop("preview", "reference")
        self._has_gone_back = False
        if self._panel.isVisible():
            self._panel.status.show_progress(0)
            self._waiting.start(_QUIET_MILLISECONDS)

    def stop(self) -> None:
        self._waiting.stop()
        self._panel.worker.release()
        self._clear()

    def show_earlier(self, preview: Preview) -> None:
        """Until the update that is due has made it again, for pixels to be inspected."""
        self._has_gone_back = True
        self._panel.view.show_preview(preview)
        self._panel.status.label.setText(headline(preview))
        self._panel.mark()

    def allow_many_materials(self) -> None:
        self._allowed_materials = len(self._panel.library.materials())
        self.update_soon()

    def _start_over(self) -> None:
        self._panel.compare.history.forget()
        self._panel.status.add_remark("")
        self._clear()

    def _change_library(self) -> None:
        self._allowed_materials = MANY_MATERIALS
        self._panel.library.show_library(None)
        self._panel.library.restore({})

    def _update(self) -> None:
        panel, inputs = self._panel, self._panel.inputs
        panel.note_change()
        if inputs.image.currentLayer() is None:
            panel.worker.release()
        try:
            with optional(tr("The preview")):
                self._start()
        except M2palsError as error:
            self._show_failure(str(error))

    def _start(self) -> None:
        panel, inputs = self._panel, self._panel.inputs
        if inputs.library.filePath() and panel.library.library is None:
            panel.status.label.setText(tr("Reading the library…"))
            self._submit(library_work(panel.values()), self._show_library)
            return
        areas, materials = inputs.areas.currentLayer(), panel.library.materials()
        names = () if areas is None else values_of(areas, inputs.material_field)
        panel.view.materials.note_materials([*map(as_name, names), *materials])
        next_step = self._next_step(materials)
        panel.run.setEnabled(not next_step)
        if next_step:
            self._clear()
            panel.status.say(next_step)
            panel.looking.inspect_again()
            return
        if panel.view.preview is None:
            panel.status.label.setText(tr("Choosing endmembers…"))
        draft, update = preview_work(panel.values())
        panel.worker.submit("preview", draft, self._show_draft, lambda _: None)
        self._submit(update, self._show_preview)

    def _submit(self, work: Any, done: Any) -> None:
        panel = self._panel
        panel.worker.submit("preview", work, done, self._show_failure, panel.status.show_progress)

    def _next_step(self, of_library: Sequence[str]) -> str:
        """What is missing for a preview, if anything."""
        panel = self._panel
        image, areas = panel.inputs.image.currentLayer(), panel.inputs.areas.currentLayer()
        if image is None:
            return tr(
                'Choose a hyperspectral or multispectral image above, <a href="open">open a '
                'satellite product</a>, or <a href="example">load the example scene</a>.'
            )
        if image.bandCount() == 1:
            return tr(
                'This layer has one band. <a href="open">Open image</a> joins band files, or opens '
                "their whole product."
            )
        if len(of_library) > self._allowed_materials:
            panel.tabs.setCurrentWidget(panel.library)
            return tr(
                "The library makes <b>{count:,} materials</b>. Choose a class column, untick some, "
                'or <a href="anyway">preview all of them</a>.'
            ).format(count=len(of_library))
        has_areas = areas is not None and areas.featureCount() != 0
        if has_areas or of_library or {"LABELS", "PLOTS"} & set(panel.parameters()):
            return ""
        return tr(
            "Give each material an area: <b>Draw</b> a rough one where it is the most plentiful, "
            "or <b>Grow</b> one from a pixel. Or choose a spectral library above. <b>Inspect</b> "
            "shows any pixel's spectrum."
        )

    def _clear(self) -> None:
        self._panel.view.show_preview(None)
        self._panel.log.clear()
        self._panel.markers.clear()

    def _show_failure(self, message: str) -> None:
        self._clear()
        self._panel.status.complain(message)

    def _show_library(self, library: Library) -> None:
        panel = self._panel
        is_new = not (panel.library.state()["column"] or panel.library.is_recorded)
        panel.library.show_library(library)
        if is_new:
            panel.tabs.setCurrentWidget(panel.library)
        self._update()

    def _show_draft(self, preview: Preview | None) -> None:
        if preview and not self._has_gone_back:
            self._panel.view.show_draft(preview)
            self._panel.status.label.setText(tr("A first picture. The exact one follows…"))
            self._panel.mark()

    def _show_preview(self, preview: Preview) -> None:
        panel = self._panel
        panel.view.show_preview(preview)
        said = [*(each.message for each in preview.advice), *preview.warnings, *preview.notes]
        panel.log.setPlainText("\n\n".join(said))
        panel.status.say(headline(preview))
        panel.note_change()
        panel.mark()
        panel.looking.inspect_again()
        panel.comparing.take(preview)
