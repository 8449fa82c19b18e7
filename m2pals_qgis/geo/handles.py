"""GDAL datasets are not thread-safe, so each reader borrows one for itself."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Callable, Optional, cast

from ..core.progress import Progress, no_progress
from .archives import absolute
from .backend import backend
from .decoded_blocks import DecodedBlocks, DecodedOnce, slow_blocks
from .protocol import Dataset
from .storage import Storage, storage_of
from .unpacking import needs_unpacking, unpack
from .work_folders import scratch_folder

Opener = Callable[[str, Optional[Mapping[str, str]]], Dataset]


class Handles:
    """Open datasets of one raster. Sent to another process, it opens them there on first use.

    `opener` takes the place of `open_raster`, for a raster that GDAL cannot open by its path alone.
    """

    def __init__(self, dataset: Dataset | str, opener: Opener | None = None) -> None:
        self._opener = opener
        self._blocks: DecodedBlocks | None = None
        if not isinstance(dataset, str):
            self.first = dataset
        self._path = dataset if isinstance(dataset, str) else dataset.path
        self._readable: str | None = None
        self._idle: list[Dataset] = []
        self._lock = threading.Lock()
        self._cleanup = ExitStack()

    def __reduce__(self) -> tuple[type[Handles], tuple[str, Opener | None]]:
        return Handles, (absolute(self._path), self._opener)

    def _open(self, path: str, options: Mapping[str, str] | None = None) -> Dataset:
        return (self._opener or backend().open_raster)(path, options)

    @cached_property
    def first(self) -> Dataset:
        """For facts about the file. It is never lent, so it may be asked while others read."""
        return self._open(self._path)

    @cached_property
    def storage(self) -> Storage:
        return storage_of(self.first)

    def prepare(self, progress: Progress = no_progress) -> str:
        """Do what the first read would have to. Returns the path that pixels are read from."""
        with self._lock:
            if self._readable is None and needs_unpacking(self.first):
                folder = self._cleanup.enter_context(scratch_folder())
                self._readable = unpack(self.first, folder, progress)
            if self._readable is None and (shapes := slow_blocks(self.first)):
                self._blocks = DecodedBlocks(shapes)
                self._cleanup.callback(self._blocks.close)
            self._readable = self._readable or self._path
            return self._readable

    @contextmanager
    def borrowed(self) -> Iterator[Dataset]:
        path = self.prepare()
        with self._lock:
            idle, options = self._idle.pop() if self._idle else None, self.storage.options
        dataset = idle or self._open(path, options)
        try:
            yield cast(Dataset, DecodedOnce(dataset, self._blocks)) if self._blocks else dataset
        finally:
            self._idle.append(dataset)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self.first.close()
        self._cleanup.close()
