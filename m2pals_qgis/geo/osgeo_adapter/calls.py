"""What every call into GDAL needs: failures as the product's errors, and its set-up."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from osgeo import gdal, osr

from .. import failures

# The exception mode belongs to the host program, so this module works in both and sets neither.
# GDAL warns of that once, at its first use.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    osr.SpatialReference()

IDENTITY = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@contextmanager
def failing_as(product_error: Callable[[object], Exception]) -> Iterator[None]:
    reasons: list[str] = []

    def collect(level: int, _code: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            reasons.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        raise product_error(reasons[0] if reasons else error) from None
    finally:
        gdal.PopErrorHandler()
    if reasons:
        raise product_error(reasons[0])


def required(value: Any) -> Any:
    if value is None:
        raise RuntimeError(gdal.GetLastErrorMsg() or "unknown format")
    return value


@contextmanager
def quietly() -> Iterator[None]:
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    finally:
        gdal.PopErrorHandler()


def open_file(path: str, flags: int, kind: str) -> Any:
    # Drivers report errors that they recover from, so only the outcome counts here.
    with quietly():
        try:
            return required(gdal.OpenEx(path, flags | gdal.OF_VERBOSE_ERROR))
        except RuntimeError as error:
            raise failures.cannot_open(path, kind, error) from None


def spatial_reference(crs: str) -> Any:
    reference = osr.SpatialReference()
    if reference.SetFromUserInput(crs) != 0:
        raise RuntimeError("unknown CRS")
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def gdal_version() -> str:
    return gdal.__version__
