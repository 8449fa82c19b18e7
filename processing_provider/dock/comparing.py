"""Scores each preview against the reference, keeps it, and goes back to an earlier one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from ...m2pals_qgis.core.errors import M2palsError
from ..resources import tr
from .area_edits import content_of, put_back
from .history import Attempt
from .request import reference_work
from .scores import headline, percent

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import Preview
    from .panel import Panel

_MOST_AREAS_KEPT = 2_000


class Comparing:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._history = panel, panel.compare.history
        panel.compare.reference.layerChanged.connect(self._change_reference)
        self._history.chosen.connect(lambda each: panel.action(partial(self._go_back, each))())

    def take(self, preview: Preview) -> None:
        """One of what the panel now holds."""
        panel, areas = self._panel, self._panel.inputs.areas.currentLayer()
        features = None
        if areas is None or areas.featureCount() <= _MOST_AREAS_KEPT:
            features = [] if areas is None else list(areas.getFeatures())
        state = {**panel.state(), "inputs": panel.inputs.parameters()}
        state["compare"].pop("REFERENCE", None)
        self._history.add(
            Attempt(state, features, Counter(map(content_of, features or ())), preview)
        )
        self._score()

    def _change_reference(self) -> None:
        self._history.forget_errors()
        self._panel.note_change()
        if self._panel.view.preview and not self._panel.status.is_busy:
            self._score()

    def _score(self) -> None:
        panel, layer = self._panel, self._panel.compare.reference.currentLayer()
        panel.worker.drop("reference")
        self._show_errors(({}, []))
        if layer is not None:
            try:
                work = reference_work(layer)
            except M2palsError as error:
                panel.compare.say(str(error))
            else:
                panel.compare.say(tr("Comparing…"))
                panel.worker.submit("reference", work, self._show_errors, panel.compare.say)

    def _show_errors(self, found: tuple[Mapping[str, float], Sequence[str]]) -> None:
        panel, (errors, warnings) = self._panel, found
        if (preview := panel.view.preview) is None:
            return
        panel.view.materials.show_errors(errors or preview.errors)
        each = ", ".join(f"{name} {percent(error)}" for name, error in errors.items())
        said = [tr("Mean absolute error: {errors}.").format(errors=each)] if errors else []
        panel.compare.say(" ".join([*said, *warnings]))
        against = None
        if errors:
            self._history.show_errors(errors)
            against = panel.compare.reference.currentLayer().name(), errors
        panel.status.label.setText(headline(preview, against))

    def _go_back(self, attempt: Attempt) -> None:
        panel = self._panel
        compare = {**panel.compare.state(), "PLOTS": "", **attempt.state["compare"]}
        panel.restore({**attempt.state, "compare": compare})
        if (areas := panel.inputs.areas.currentLayer()) is not None:
            if attempt.areas is None:
                panel.status.add_remark(tr("So many areas are not kept: they stay as they are."))
            else:
                put_back(areas, attempt.areas)
        panel.loop.show_earlier(attempt.preview)
