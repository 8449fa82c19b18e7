"""What every call into GDAL needs: failures as the product's errors, and its set-up."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Callable

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import CRSError, RasterioError

# pyogrio's errors are RuntimeErrors, and text in a wrong encoding is a ValueError.
ERRORS = (RasterioError, CPLE_BaseError, CRSError, OSError, RuntimeError, ValueError)
_filter_lock = threading.RLock()


@contextmanager
def failing_as(product_error: Callable[[object], Exception]) -> Iterator[None]:
    try:
        yield
    except ERRORS as error:
        raise product_error(error) from None


@contextmanager
def without_warnings() -> Iterator[None]:
    """Python's filters are the whole process's, so threads take turns to change them."""
    with _filter_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def gdal_version() -> str:
    return rasterio.__gdal_version__
