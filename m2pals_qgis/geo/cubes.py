"""Cubes in netCDF and HDF5 files: their lists of band facts, and the order of their axes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from ..core.errors import M2palsError, UnreadableFileError
from .backend import backend
from .protocol import Dataset

WAVELENGTH_VARIABLES = ("wavelength", "wavelengths", "Wavelength", "wl", "wavelength_3d")
_PREFIXES = {"netCDF": 'NETCDF:"{}":/', "HDF5Image": 'HDF5:"{}"://'}
_SUBDATASET = re.compile(r'(?:NETCDF|HDF5):"?(.+?)"?:/*([^:]+)', re.IGNORECASE)
_MAP_AXIS = re.compile(
    r"[xy]|lat(itude)?|lon(gitude)?|(north|east)ing|(down|along|cross)_?track|(number_of_)?lines?"
    r"|rows?|col(umn)?s?",
    re.IGNORECASE,
)


def band_list(dataset: Dataset, names: Sequence[str]) -> np.ndarray | None:
    """A one-dimensional variable of these names in the cube's file, at best one for each band."""
    first = None
    for values in _lists(dataset, names):
        if len(values) == len(dataset.bands):
            return values
        first = values if first is None else first
    return first


def _lists(dataset: Dataset, names: Sequence[str]) -> Iterator[np.ndarray]:
    if dataset.driver not in _PREFIXES:
        return
    file, variable = _parts(dataset)
    group = variable[: variable.rfind("/") + 1]
    # Beside the cube, at the top, and where NASA's and NEON's products keep them.
    groups = (group, "", "sensor_band_parameters/", f"{group}Metadata/Spectral_Data/")
    for path in (group + name for group in dict.fromkeys(groups) for name in names):
        try:
            opened = backend().open_raster(_PREFIXES[dataset.driver].format(file) + path)
            with closing(opened):
                if len(opened.bands) == opened.grid.height == 1:
                    yield opened.read(opened.grid.window, [0]).ravel().astype(float)
        except M2palsError:
            continue


def require_bands_first(dataset: Dataset) -> None:
    """GDAL takes a cube's first axis for its bands, even where that is the rows."""
    if dataset.driver not in _PREFIXES or len(dataset.bands) < 2:
        return
    file, variable = _parts(dataset)
    wavelengths = band_list(dataset, WAVELENGTH_VARIABLES)
    sides = (dataset.grid.width, dataset.grid.height)
    count = len(dataset.bands) if wavelengths is None else len(wavelengths)
    turned = count != len(dataset.bands) and count in sides
    if turned or _MAP_AXIS.fullmatch(dataset.tags().get("NETCDF_DIM_EXTRA", "").strip("{}")):
        order = "1,0,2" if turned and count != dataset.grid.width else "2,0,1"
        raise UnreadableFileError(
            f"GDAL takes the rows of '{file}' for its bands, since the file stores the bands "
            "after them. Put the bands first with: gdalmdimtranslate -array "
            f'"name=/{variable or "VARIABLE"},transpose=[{order}]" "{file}" NEW.tif'
        )


def _parts(dataset: Dataset) -> tuple[str, str]:
    """The file, and the cube's path in it. That is unknown for the only cube of an HDF5 file."""
    if match := _SUBDATASET.fullmatch(dataset.path):
        return match[1], match[2]
    return dataset.path, dataset.tags(0).get("NETCDF_VARNAME", "")
