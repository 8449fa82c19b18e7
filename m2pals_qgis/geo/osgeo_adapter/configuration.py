"""GDAL's options for one thread. Process-wide ones would change how QGIS reads its own layers."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Callable

from osgeo import _gdal, gdal


@cache
def thread_options() -> tuple[Callable, Callable] | None:
    """What gets and what sets an option, or None where neither can be reached."""
    if hasattr(gdal, "GetThreadLocalConfigOption"):
        return gdal.GetThreadLocalConfigOption, gdal.SetThreadLocalConfigOption
    # The bindings lack them before GDAL 3.4. Except on Windows, they lead to the C functions.
    try:
        library = ctypes.CDLL(_gdal.__file__)
        get, put = library.CPLGetThreadLocalConfigOption, library.CPLSetThreadLocalConfigOption
    except (OSError, AttributeError):
        return None
    get.restype, put.restype = ctypes.c_char_p, None

    def raw(text: str | bytes | None) -> bytes | None:
        return text.encode() if isinstance(text, str) else text

    return lambda key, _: get(raw(key), None), lambda key, value: put(raw(key), raw(value))


@contextmanager
def configured(options: Mapping[str, str]) -> Iterator[None]:
    """Does nothing without `thread_options`: rasters are then read more slowly, but alike."""
    calls = thread_options()
    if calls is None:
        yield
        return
    get, put = calls
    earlier = {key: get(key, None) for key in options}
    try:
        for key, value in options.items():
            put(key, value)
        yield
    finally:
        for key, value in earlier.items():
            put(key, value)
