"""Abundances of an xarray or Dask cube, computed only when they are asked for."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..core.abundances import AbundanceSolver
from ..core.errors import AmbiguousInputError, BandMismatchError, SettingError
from ..endmembers.endmember import Endmember
from ..endmembers.table import library_of
from ..geo.nodata import MissingValues
from .interface import job

_BAND_NAMES = ("band", "bands", "wavelength", "wavelengths")
_NODATA_KEYS = ("_FillValue", "missing_value", "nodata")
_DIMENSION = "endmember"


@job()
def map_abundances(
    cube: Any,
    endmembers: np.ndarray | Sequence[Endmember],
    constraint: str = "nonnegative",
    *,
    band: Hashable | None = None,
    names: Sequence[str] | None = None,
) -> Any:
    """The cube with its bands replaced by float32 abundances, lazy if the cube is.

    Bands where an endmember is NaN are not used. Pixels that lack a used band get NaN.

    Args:
        cube: An `xarray.DataArray` or a Dask array, with any other dimensions. A DataArray keeps
            its coordinates, and has the nodata value, scale and offset in its attributes honoured.
        endmembers: (endmembers, bands) on the cube's bands and scale, or a result's `endmembers`.
        constraint: One of nonnegative, sum-to-one and none.
        band: The name or the axis of the bands, needed only where that is in doubt.
        names: The coordinates of the dimension "endmember" that a DataArray gets.

    Example:
        >>> cube = np.array([[[0.2, 0.3, 0.4]]])
        >>> map_abundances(cube, np.array([[0.4, 0.4, 0.4], [0.0, 0.2, 0.4]])).round(2).tolist()
        [[[0.5, 0.5]]]
    """
    if not hasattr(cube, "shape"):
        raise SettingError("The cube must be an array of numpy, xarray or Dask.")
    endmembers = library_of(endmembers).spectra
    axis = _band_axis(cube, band, endmembers.shape[1])
    used = ~np.isnan(endmembers).any(axis=0)
    attributes = getattr(cube, "attrs", {})
    solver = AbundanceSolver(endmembers[:, used], constraint)
    encoding = (
        next(
            (float(attributes[key]) for key in _NODATA_KEYS if attributes.get(key) is not None),
            None,
        ),
        float(attributes.get("scale_factor", 1)),
        float(attributes.get("add_offset", 0)),
    )
    solve = partial(_solve_chunk, solver, axis, used, *encoding)
    is_labelled = hasattr(cube, "dims")
    values = cube.data if is_labelled else cube
    if hasattr(values, "map_blocks"):
        values = _with_whole_bands(values, axis)
        chunks = (*values.chunks[:axis], (len(endmembers),), *values.chunks[axis + 1 :])
        found = values.map_blocks(solve, chunks=chunks, meta=np.empty((0,) * cube.ndim, np.float32))
    else:
        found = solve(np.asarray(values))
    return _labelled(cube, found, axis, names) if is_labelled else found


def _band_axis(cube: Any, band: Hashable | None, bands: int) -> int:
    dimensions = list(getattr(cube, "dims", ()))
    if band is None:
        band = next((name for name in dimensions if str(name).lower() in _BAND_NAMES), None)
    if band is None:
        axes = [axis for axis, length in enumerate(cube.shape) if length == bands]
    elif band in dimensions:
        axes = [dimensions.index(band)]
    elif isinstance(band, int) and -cube.ndim <= band < cube.ndim:
        axes = [band % cube.ndim]
    else:
        raise SettingError(f"The cube has no dimension {band!r}. Set `band` to one that it has.")
    if len(axes) > 1:
        raise AmbiguousInputError(
            f"Several axes of the cube {cube.shape} could be its {bands} bands. Name one as `band`."
        )
    if not axes or cube.shape[axes[0]] != bands:
        raise BandMismatchError(
            f"The endmembers have {bands} bands, but the cube has the shape {cube.shape}. Put them "
            "on the cube's bands, with `m2pals library FILE --like RASTER`."
        )
    return axes[0]


def _with_whole_bands(values: Any, axis: int) -> Any:
    """Joining the bands of large chunks would make them huge, so those are cut in space."""
    if len(values.chunks[axis]) == 1:
        return values
    return values.rechunk({each: -1 if each == axis else "auto" for each in range(values.ndim)})


def _solve_chunk(
    solver: AbundanceSolver,
    axis: int,
    used: np.ndarray,
    nodata: float | None,
    scale: float,
    offset: float,
    chunk: np.ndarray,
) -> np.ndarray:
    by_band = np.moveaxis(chunk, axis, 0)
    stored = by_band.reshape(len(used), -1)[slice(None) if used.all() else used]
    gaps = MissingValues(stored.dtype, [nodata] * len(stored)).find(stored)
    pixels = stored if (scale, offset) == (1, 0) else stored * scale + offset
    found = solver.solve(pixels.T).astype(np.float32)
    found[gaps.blank] = found[gaps.pixels[gaps.flags.any(axis=0)]] = np.nan
    return np.moveaxis(found.T.reshape(found.shape[1], *by_band.shape[1:]), 0, axis)


def _labelled(cube: Any, found: Any, axis: int, names: Sequence[str] | None) -> Any:
    count = found.shape[axis]
    names = [f"endmember {index + 1}" for index in range(count)] if names is None else list(names)
    if len(names) != count:
        raise SettingError(f"There are {len(names)} names for {count} endmembers. Give one each.")
    band = cube.dims[axis]
    coordinates = {name: each for name, each in cube.coords.items() if band not in each.dims}
    result = type(cube)(
        found,
        dims=[_DIMENSION if name == band else name for name in cube.dims],
        coords={**coordinates, _DIMENSION: names},
        name="abundances",
        attrs={
            key: cube.attrs[key]
            for key in ("grid_mapping", "crs", "transform")
            if key in cube.attrs
        },
    )
    if "grid_mapping" in cube.encoding:
        result.encoding["grid_mapping"] = cube.encoding["grid_mapping"]
    return result
