"""Remembers finished work, so that a repeated run does not do it again."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .fingerprint import stamp


def finished_files(mark: Path, identity: str) -> list[Path] | None:
    """What the work of this fingerprint wrote. None if it was not done, or its files changed."""
    with suppress(OSError, ValueError, TypeError):
        earlier, stamps = json.loads(mark.read_text(encoding="utf-8"))
        if earlier == identity and all(list(stamp(Path(each[0]))) == each for each in stamps):
            return [Path(each[0]) for each in stamps]
    return None


def mark_finished(mark: Path, identity: str, files: Iterable[Path]) -> None:
    mark.parent.mkdir(parents=True, exist_ok=True)
    mark.write_text(json.dumps([identity, [stamp(file) for file in files]]), encoding="utf-8")
