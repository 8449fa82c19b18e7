"""The last previews, with their scores and all that is needed to go back to one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ..resources import tr
from .scores import mean_of, percent

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import Preview

_MOST_KEPT = 20


@dataclass(eq=False)
class Attempt:
    """`state` is the panel's. `areas` are features, or None for too many to keep.

    `contents` tell whether two attempts have the same areas. `errors` are those against the
    reference, by material.
    """

    state: Mapping[str, Any]
    areas: list[Any] | None
    contents: Counter[Any]
    preview: Preview
    errors: Mapping[str, float] = field(default_factory=dict)
    number: int = 0
    change: str = ""


class History(QTreeWidget):
    """The newest is on top. `chosen` gives the attempt to go back to."""

    chosen = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__(rootIsDecorated=False, toolTip=tr("Click a preview to go back to it"))
        self.attempts: list[Attempt] = []
        self.current: Attempt | None = None
        self.setHeaderLabels(["", tr("Change"), tr("Error"), tr("Residual"), tr("Reference")])
        self.headerItem().setToolTip(2, tr("Cross-validated at the plots, or else as expected"))
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.itemClicked.connect(
            lambda item: self.chosen.emit(self.attempts[self.indexOfTopLevelItem(item)])
        )
        self.forget()

    def forget(self) -> None:
        self.attempts, self.current = [], None
        self._list()

    def forget_errors(self) -> None:
        for attempt in self.attempts:
            attempt.errors = {}
        self._list()

    def add(self, attempt: Attempt) -> None:
        """One that was made before keeps its row."""
        same = [
            each
            for each in self.attempts
            if attempt.areas is not None
            and (each.state, each.contents) == (attempt.state, attempt.contents)
        ]
        if same:
            same[0].preview = attempt.preview
        else:
            attempt.number = self.attempts[0].number + 1 if self.attempts else 1
            attempt.change = _change(self.current, attempt)
            self.attempts = [attempt, *self.attempts][:_MOST_KEPT]
        self.current = same[0] if same else attempt
        self._list()

    def show_errors(self, errors: Mapping[str, float]) -> None:
        """Those of the current attempt."""
        if self.current:
            self.current.errors = errors
            self._list()

    def _list(self) -> None:
        self.clear()
        for attempt in self.attempts:
            preview = attempt.preview
            scores = mean_of(preview.errors), preview.relative_error, mean_of(attempt.errors)
            cells = map(percent, scores)
            item = QTreeWidgetItem(self, [str(attempt.number), attempt.change, *cells])
            item.setToolTip(1, attempt.change.replace("<", "‹"))
            for column in (2, 3, 4):
                item.setTextAlignment(column, Qt.AlignmentFlag.AlignCenter)
            if attempt is self.current:
                self.setCurrentItem(item)
        self.setColumnHidden(2, not any(each.preview.errors for each in self.attempts))
        self.setColumnHidden(4, not any(each.errors for each in self.attempts))


def _change(before: Attempt | None, after: Attempt) -> str:
    """In a few words."""
    if before is None:
        return ", ".join(after.preview.colours)
    old, new = before.preview, after.preview
    changes = [f"+ {name}" for name in new.colours if name not in old.colours]
    changes += [f"− {name}" for name in old.colours if name not in new.colours]
    changes += [
        f"{name}: {count}"
        for name, count in new.counts.items()
        if old.counts.get(name, count) != count
    ]
    earlier, now = before.state["settings"], after.state["settings"]
    changes += [
        f"{name.lower()}: {now.get(name, tr('default'))}"
        for name in {**earlier, **now}
        if earlier.get(name) != now.get(name)
    ]
    if not changes and before.state["library"] != after.state["library"]:
        changes.append(tr("other spectra"))
    if before.state["compare"] != after.state["compare"]:
        changes.append(tr("plots") if after.state["compare"] else tr("no plots"))
    moved = [name for name in new.colours if _picks(old, name) != _picks(new, name)]
    if not changes and moved:
        changes.append(tr("new pick of {materials}").format(materials=", ".join(moved)))
    return ", ".join(changes) or tr("same picks")


def _picks(preview: Preview, material: str) -> set[object]:
    picks = (each for each in preview.endmembers if each.material == material)
    return {(each.row, each.col, each.spectrum_name) for each in picks}
