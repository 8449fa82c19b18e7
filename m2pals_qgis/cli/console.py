"""A job's messages and progress bar, on standard error."""

from __future__ import annotations

import sys

from ..feedback import Feedback
from ..geo.archives import without_token

_BAR_WIDTH = 30


class Console:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._is_terminal = sys.stderr.isatty()
        self._percent = -1
        self.feedback = Feedback(
            on_progress=self._advance, on_note=self._note, on_warning=self._warn
        )

    def _advance(self, fraction: float) -> None:
        # A log file gets a line for every quarter, and a terminal one line that is redrawn.
        step = 1 if self._is_terminal else 25
        percent = int(100 * fraction + 1e-9) // step * step
        if self._quiet or percent <= self._percent:
            return
        self._percent = percent
        bar = f"[{'#' * (percent * _BAR_WIDTH // 100):<{_BAR_WIDTH}}] {percent:3d}%"
        sys.stderr.write(f"\r{bar}" if self._is_terminal else f"{bar}\n")
        sys.stderr.flush()

    def _note(self, text: str) -> None:
        if not self._quiet:
            self.say(text)

    def _warn(self, text: str) -> None:
        self.say(f"warning: {text}")

    def say(self, text: str) -> None:
        text = without_token(text)
        self.clear()
        print(text, file=sys.stderr)

    def clear(self) -> None:
        if self._is_terminal:
            sys.stderr.write(f"\r{' ' * (_BAR_WIDTH + 7)}\r")
