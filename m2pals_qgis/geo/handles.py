"""GDAL datasets are not thread-safe, so each reader borrows one for itself."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

from ..core.progress import Progress, no_progress
from .backend import backend
from .protocol import Dataset
from .storage import Storage, storage_of
from .unpacking import needs_unpacking, unpack
from .work_folders import scratch_folder


class Handles:
    """Open datasets of one raster. Sent to another process, it opens them there on first use."""

    def __init__(self, dataset: Dataset | str) -> None:
        if not isinstance(dataset, str):
            self.first = dataset
        self._path = dataset if isinstance(dataset, str) else dataset.path
        self._readable: str | None = None
        self._idle: list[Dataset] = []
        self._lock = threading.Lock()
        self._cleanup = ExitStack()

    def __reduce__(self) -> tuple[type[Handles], tuple[str]]:
        return Handles, (os.path.abspath(self._path) if os.path.exists(self._path) else self._path,)

    @cached_property
    def first(self) -> Dataset:
        """For facts about the file. It is never lent, so it may be asked while others read."""
        return backend().open_raster(self._path)

    @cached_property
    def storage(self) -> Storage:
        return storage_of(self.first)

    def prepare(self, progress: Progress = no_progress) -> str:
        """Do what the first read would have to. Returns the path that pixels are read from."""
        with self._lock:
            if self._readable is None and needs_unpacking(self.first):
                folder = self._cleanup.enter_context(scratch_folder())
                self._readable = unpack(self.first, folder, progress)
            self._readable = self._readable or self._path
            return self._readable

    @contextmanager
    def borrowed(self) -> Iterator[Dataset]:
        path = self.prepare()
        with self._lock:
            idle, options = self._idle.pop() if self._idle else None, self.storage.options
        dataset = idle or backend().open_raster(path, options)
        try:
            yield dataset
        finally:
            self._idle.append(dataset)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self.first.close()
        self._cleanup.close()
