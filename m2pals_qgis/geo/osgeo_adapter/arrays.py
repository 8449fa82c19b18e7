"""What products need beside rasters: HDF5 and netCDF-4 arrays, their CRS, and remote sidecars."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal

from .. import failures
from .calls import failing_as, open_file, quietly, required, spatial_reference

# The HDF5 library is seldom built for threads, and GDAL before 3.8 does not guard it.
_lock = threading.RLock()
_DEEPEST_GROUP = 8
_USUAL_CHUNK = 2**18  # values


class _ArrayFile:
    def __init__(self, path: str) -> None:
        self.path = path
        self._arrays: dict[str, Any] = {}
        with _lock:
            # The netCDF driver would claim a `.nc` file, and cannot read one in an archive.
            self._handle = open_file(f"HDF5:{path}", gdal.OF_MULTIDIM_RASTER, "product")
        with self._calling():
            self._groups = dict(_walk(required(self._handle.GetRootGroup()), ""))
            self.names: Sequence[str] = [
                f"{folder}/{name}"
                for folder, group in self._groups.items()
                for name in group.GetMDArrayNames() or ()
            ]

    @contextmanager
    def _calling(self) -> Iterator[None]:
        with _lock, failing_as(partial(failures.cannot_read, self.path)):
            yield

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            folder, _, own = name.rpartition("/")
            self._arrays[name] = required(self._groups[folder].OpenMDArray(own))
        return self._arrays[name]

    def attribute(self, owner: str, name: str) -> object:
        with self._calling():
            holder = self._groups[owner] if owner in self._groups else self._array(owner)
            found = [each for each in holder.GetAttributes() or () if each.GetName() == name]
            return found[0].Read() if found else None

    def shape(self, name: str) -> tuple[int, ...]:
        with self._calling():
            return tuple(axis.GetSize() for axis in self._array(name).GetDimensions() or ())

    def chunks(self, name: str) -> tuple[int, ...]:
        with self._calling():
            sides = self._array(name).GetBlockSize() or ()
        if len(sides) == 3 and not any(sides):
            return self._guessed_chunks(name)
        return tuple(size or 1 for size in sides)

    def _guessed_chunks(self, name: str) -> tuple[int, ...]:
        """Older GDAL tells only the last two sides of a chunk, as the block of a raster."""
        first, _, last = self.shape(name)
        with _lock, quietly(), suppress(RuntimeError):
            raster = gdal.Open(f'HDF5:"{self.path}":/{name.replace(" ", "_")}')
            cols, rows = raster.GetRasterBand(1).GetBlockSize() if raster else (last, 1)
            del raster
            if (rows, cols) != (1, last):
                return min(max(_USUAL_CHUNK // (rows * cols), 1), first), rows, cols
        return 1, 1, 1

    def read(self, name: str, box: Sequence[slice] = ()) -> np.ndarray:
        shape = self.shape(name)
        spans = [
            range(size)[part] for size, part in zip(shape, (*box, *[slice(None)] * len(shape)))
        ]
        counts = [len(span) for span in spans]
        with self._calling():
            array = self._array(name)
            kind = array.GetDataType()
            if kind.GetClass() == gdal.GEDTC_STRING:
                return np.array([text or "" for text in required(array.Read())], dtype=str)
            if kind.GetClass() != gdal.GEDTC_NUMERIC:
                raise RuntimeError(f"{name} holds no plain numbers")
            dtype = gdal.GetDataTypeName(kind.GetNumericDataType()).lower().replace("byte", "uint8")
            starts = [span.start for span in spans]
            data = required(array.Read(starts, counts) if spans else array.Read())
        return np.frombuffer(data, dtype).reshape(counts)

    def close(self) -> None:
        with _lock:
            self._arrays, self._groups, self._handle = {}, {}, None


def _walk(group: Any, path: str) -> Iterator[tuple[str, Any]]:
    yield path, group
    if path.count("/") < _DEEPEST_GROUP:
        for name in group.GetGroupNames() or ():
            yield from _walk(required(group.OpenGroup(name)), f"{path}/{name}")


def open_arrays(path: str) -> _ArrayFile:
    return _ArrayFile(path)


def as_wkt(crs: str) -> str:
    with failing_as(failures.cannot_reproject):
        return str(spatial_reference(crs).ExportToWkt())


def fetch(path: str, most: int) -> bytes | None:
    with quietly(), suppress(RuntimeError):
        file = gdal.VSIFOpenL(path if path.startswith("/vsi") else f"/vsicurl/{path}", "rb")
        if file:
            try:
                return bytes(gdal.VSIFReadL(1, most, file) or b"")
            finally:
                gdal.VSIFCloseL(file)
    return None
