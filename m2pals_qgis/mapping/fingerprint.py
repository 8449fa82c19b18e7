"""Tells whether saved work belongs to this run, and not to other data or settings."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path

from ..version import __version__

_LARGEST_HASHED = 2**22
_SIDECARS = (".hdr", ".csv", ".dbf", ".prj", ".gpkg-wal")


def fingerprint(files: Iterable[object], *facts: object) -> str:
    """Of the facts, and of those among `files` that are the path of a file or a folder."""
    named = (str(each).partition("|")[0] for each in files if isinstance(each, (str, os.PathLike)))
    found = {file for name in named if os.path.exists(name) for file in _with_parts(Path(name))}
    text = json.dumps(
        [__version__, sorted(map(_state, found)), facts], sort_keys=True, default=repr
    )
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def stamp(file: Path) -> tuple[str, int, int]:
    status = file.stat()
    return os.path.abspath(file), status.st_size, status.st_mtime_ns


def _state(file: Path) -> str:
    """A small file counts by its content, so that a table written anew is still the same."""
    if file.stat().st_size > _LARGEST_HASHED:
        return repr(stamp(file))
    return f"{file.name} {hashlib.sha256(file.read_bytes()).hexdigest()}"


def _with_parts(path: Path) -> list[Path]:
    if path.is_dir():
        return [file for file in path.rglob("*") if file.is_file()]
    parts = [] if path.suffix == ".csv" else map(path.with_suffix, _SIDECARS)
    return [file for file in (path, *parts) if file.is_file()]
