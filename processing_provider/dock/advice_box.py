"""A preview's advice and warnings, one at a time and in full, each with links to act on it."""

from __future__ import annotations

import html
from collections.abc import Sequence

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QFrame, QLabel

from ...m2pals_qgis.core.dictionary import Advice
from ..resources import tr


class AdviceBox(QLabel):
    """`followed` gives the link's key, which is `show` or that of a remedy, and the advice."""

    followed = pyqtSignal(str, object)

    def __init__(self) -> None:
        super().__init__(wordWrap=True, textFormat=Qt.TextFormat.RichText, margin=3)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextBrowserInteraction)
        self._advice: Sequence[Advice] = ()
        self._at = 0
        self.linkActivated.connect(self._follow)

    def show_advice(self, advice: Sequence[Advice], warnings: Sequence[str]) -> None:
        self._advice = [*advice, *(Advice("warning", (), text) for text in warnings)]
        self._at = 0
        self.setVisible(bool(self._advice))
        if self._advice:
            self._write()

    def _write(self) -> None:
        advice, total = self._advice[self._at], len(self._advice)
        links = {"show": tr("Show")} if advice.place or advice.materials else {}
        links.update(_remedies(advice))
        if total > 1:
            links["next"] = tr("Next ({number} of {total})").format(
                number=self._at + 1, total=total
            )
        anchors = [
            f'<a href="{key}">{html.escape(text).replace(" ", "&nbsp;")}</a>'
            for key, text in links.items()
        ]
        self.setText(f"⚠ {html.escape(advice.message)} {' · '.join(anchors)}")

    def _follow(self, link: str) -> None:
        if link == "next":
            self._at = (self._at + 1) % len(self._advice)
            self._write()
        else:
            self.followed.emit(link, self._advice[self._at])


def _remedies(advice: Advice) -> dict[str, str]:
    remedies = {
        "missing-material": {"grow": tr("Add an area there"), "more": tr("Raise the count")},
        "too-alike": {"merge": tr("Merge them")},
        "confused": {"merge": tr("Merge them"), "draw": tr("Draw an area")},
        "not-distinctive": {"reject": tr("Reject the pick")},
        "not-main-material": {"reject": tr("Reject the pick")},
        "no-pure-pixel": {"draw": tr("Draw more of it")},
        "acts-as-shade": {"drop": tr("Leave it out")},
    }.get(advice.kind, {})
    return {key: text for key, text in remedies.items() if key != "grow" or advice.place}
