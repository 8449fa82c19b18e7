"""The line that says how the preview stands, and what to do next."""

from __future__ import annotations

import html

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QLabel, QProgressBar, QVBoxLayout, QWidget


class Status(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.label = QLabel(wordWrap=True, textFormat=Qt.TextFormat.RichText)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextBrowserInteraction)
        self.remark = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText, visible=False)
        self._bar = QProgressBar(textVisible=False, maximumHeight=5)
        # The panel would jump with every update otherwise.
        policy = self._bar.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self._bar.setSizePolicy(policy)
        self._bar.hide()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self._bar)
        layout.addWidget(self.label)
        layout.addWidget(self.remark)

    @property
    def is_busy(self) -> bool:
        return not self._bar.isHidden()

    def show_progress(self, fraction: float) -> None:
        self._bar.setValue(round(100 * fraction))
        self._bar.show()

    def say(self, markup: str) -> None:
        self._bar.hide()
        self.label.setText(markup)

    def complain(self, text: str) -> None:
        self.say(f'<span style="color: #d93a3a">{html.escape(text)}</span>')

    def add_remark(self, text: str) -> None:
        """In answer to a click, in place of the last. It leaves what is said of the preview."""
        self.remark.setText(text)
        self.remark.setVisible(bool(text))
