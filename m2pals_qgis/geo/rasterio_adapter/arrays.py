"""What products need beside rasters: HDF5 and netCDF-4 arrays, their CRS, and remote sidecars."""

from __future__ import annotations

import http.client
import re
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np
from rasterio.crs import CRS

from ...core.errors import MissingDependencyError
from .. import failures
from ..archives import split_archive
from .calls import failing_as
from .members import MEMBER_ERRORS, open_member

_TIMEOUT = 60  # seconds


class _ArrayFile:
    def __init__(self, path: str) -> None:
        try:
            import h5py  # slow to import, and seldom needed
        except ImportError as error:
            raise MissingDependencyError(
                f"Reading '{path}' needs h5py ({error}). Run: python -m pip install h5py"
            ) from error
        self.path = path
        self._cleanup = ExitStack()
        with self._calling():
            packed = split_archive(path)
            source = self._cleanup.enter_context(open_member(*packed)) if packed else path
            self._file = self._cleanup.enter_context(h5py.File(source, "r"))
            found: list[str] = []
            self._file.visit(found.append)
            self._arrays = {
                f"/{name}": each
                for name in found
                if isinstance(each := self._file[name], h5py.Dataset)
            }
        self.names: Sequence[str] = list(self._arrays)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except (*MEMBER_ERRORS, KeyError, ValueError, RuntimeError) as error:
            raise failures.cannot_read(self.path, error) from None

    def attribute(self, owner: str, name: str) -> object:
        with self._calling():
            value = self._file[owner or "/"].attrs.get(name)
        if value is None:
            return None
        values = _decoded(np.asarray(value)).ravel().tolist()
        return values[0] if len(values) == 1 else tuple(values)

    def shape(self, name: str) -> tuple[int, ...]:
        return self._arrays[name].shape or ()

    def chunks(self, name: str) -> tuple[int, ...]:
        return self._arrays[name].chunks or (1,) * len(self.shape(name))

    def read(self, name: str, box: Sequence[slice] = ()) -> np.ndarray:
        with self._calling():
            return _decoded(np.asarray(self._arrays[name][tuple(box)]))

    def close(self) -> None:
        self._cleanup.close()


def _decoded(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "OSU":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    texts = values.ravel().tolist()
    return np.array([t.decode(errors="replace") if isinstance(t, bytes) else str(t) for t in texts])


def open_arrays(path: str) -> _ArrayFile:
    return _ArrayFile(path)


def as_wkt(crs: str) -> str:
    with failing_as(failures.cannot_reproject):
        return str(CRS.from_user_input(crs).to_wkt())


def fetch(path: str, most: int) -> bytes | None:
    address = path.removeprefix("/vsicurl/")
    if not re.match("https?://", address):
        return None
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT) as answer:  # nosec B310 # only HTTP
            return answer.read(most)
    except (OSError, ValueError, http.client.HTTPException):
        return None
