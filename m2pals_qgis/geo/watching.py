"""Notices an input that is cut or replaced while a run reads it."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..core.errors import UnreadableFileError
from .paths import local_file
from .sources import Sources, description

# On Windows, the clock may lag behind the times of files.
_CLOCK_LAG_NS = 20_000_000 if sys.platform == "win32" else 0


class Watch:
    """Made when a run starts. An input may be added after it was opened."""

    def __init__(self) -> None:
        self._start = time.time_ns() + _CLOCK_LAG_NS
        self.pixels: set[Path] = set()
        self._files: dict[Path, os.stat_result] = {}
        self._databases: set[Path] = set()
        self._descriptions: dict[str, tuple[str, list]] = {}

    def add(self, inputs: Iterable[str | os.PathLike]) -> None:
        sources = Sources(inputs)
        self.pixels |= sources.pixels
        for raster, described in sources.descriptions.items():
            self._descriptions.setdefault(raster, (described, _describing_files(raster)))
        # QGIS writes to a GeoPackage that it merely shows, and its layers are read in one go.
        self._databases |= {file for file in sources.others if file.suffix.lower() == ".gpkg"}
        for file in sorted(sources.pixels | sources.others):
            if file in self._files or file.name.endswith("-wal"):
                continue
            self._files[file] = status = file.stat()
            times = status.st_mtime_ns, status.st_ctime_ns
            is_recent = any(self._start < each <= time.time_ns() for each in times)
            if is_recent and file not in self._databases:
                raise _changed(file)

    def check(self) -> None:
        for file, before in self._files.items():
            if not self._is_same(file, before):
                raise _changed(file)
        for raster, (described, files) in self._descriptions.items():
            if _describing_files(raster) != files and description(raster) != described:
                raise _changed(raster)

    def _is_same(self, file: Path, before: os.stat_result) -> bool:
        with suppress(OSError):
            now = file.stat()
            if file in self._databases:
                return now.st_ino == before.st_ino and now.st_size >= before.st_size
            facts = "st_ino", "st_size", "st_mtime_ns"
            return all(getattr(now, fact) == getattr(before, fact) for fact in facts)
        return False


def _describing_files(raster: str) -> list[tuple[int, int, int]]:
    """While these stay as they are, so does the raster's description."""
    file = local_file(raster)
    names = [file, Path(f"{file}.aux.xml"), file.with_suffix(".qml")] if file else []
    statuses = map(os.stat, filter(os.path.exists, names))
    return [(each.st_ino, each.st_size, each.st_mtime_ns) for each in statuses]


def _changed(file: object) -> UnreadableFileError:
    return UnreadableFileError(
        f"'{file}' changed during the run, so the results could mix two versions of it. Nothing "
        "was written. Wait until the file is complete, and run again."
    )
