"""EMIT Level 2A, and Level 1B as radiance: a swath, with a table that places it on the map."""

from __future__ import annotations

import re
from contextlib import closing

import numpy as np

from ..core.errors import UnreadableFileError
from ..geo.archives import beside, exists, name_of
from ..geo.backend import backend
from ..geo.grid import Grid
from ..geo.marks import FLAG
from ..geo.protocol import ArrayFile
from .cube import Cube, CubePart
from .product import RADIANCE, Product, ProductBand, QualityLayer, date_in, lacks, numbers_of

MAIN_FILE = re.compile(r"EMIT_L(2A_RFL|1B_RAD)_.*\.nc")
_NAME = re.compile(r"EMIT_L\w+?_(\d{3})_(\d{8}T\d{6})(.*)\.nc")
_COMPANION = re.compile(r"EMIT_L(2A_MASK|2A_RFLUNCERT|1B_OBS)_.*\.nc")
_TITLE = "EMIT"
_FILL = -9999.0
_LOOKUP = ("/location/glt_y", "/location/glt_x")
_BANDS = "/sensor_band_parameters/"
_FLAGS = re.compile(r"(cloud|cirrus|spacecraft) flag", re.IGNORECASE)


def read(file: ArrayFile) -> Product | None:
    path = file.path
    if _COMPANION.fullmatch(name_of(path)):
        raise UnreadableFileError(
            f"'{name_of(path)}' goes with an EMIT scene, and holds no reflectance. Give the "
            "scene's EMIT_L2A_RFL file. A mask that lies beside it is used."
        )
    array = "/radiance" if "/radiance" in file.names else "/reflectance"
    if not (MAIN_FILE.fullmatch(name_of(path)) or {array, *_LOOKUP} <= set(file.names)):
        return None
    _require(file, array, f"{_BANDS}wavelengths", *_LOOKUP)
    count = file.shape(array)[-1]
    # Single precision would show as 381.00558471679688.
    centres, widths, good = (
        file.read(name).astype(float).round(4) if name in file.names else np.full(count, absent)
        for key, absent in (("wavelengths", 0), ("fwhm", 0), ("good_wavelengths", 1))
        for name in [_BANDS + key]
    )
    if len(file.shape(array)) != 3 or not centres.shape == widths.shape == good.shape == (count,):
        raise lacks(_TITLE, path, [f"a wavelength for each of its {count} bands"])
    return Product(
        title=f"{_TITLE} {'L1B' if array == '/radiance' else 'L2A'}",
        path=path,
        bands=[
            ProductBand(f"{centre:g} nm", centre, width, good=bool(flag))
            for centre, width, flag in zip(centres, widths, good)
        ],
        date=date_in(file.attribute("", "time_coverage_start")) or date_in(name_of(path)),
        level=RADIANCE if array == "/radiance" else "",
        quality=[_flags(path)],
        cube=_placed(file, CubePart(array, tuple(range(count)))),
    )


def _require(file: ArrayFile, *names: str) -> None:
    if missing := [name[1:] for name in names if name not in file.names]:
        raise lacks(_TITLE, file.path, missing)


def _placed(file: ArrayFile, part: CubePart) -> Cube:
    transform = numbers_of(file.attribute("", "geotransform")) + 0.0  # no negative zeros
    if len(transform) != 6:
        raise lacks(_TITLE, file.path, ["its geotransform"])
    height, width = file.shape(_LOOKUP[0])
    crs = backend().as_wkt(str(file.attribute("", "spatial_ref") or "EPSG:4326"))
    grid = Grid(height, width, tuple(transform.tolist()), crs)
    return Cube(file.path, grid, (part,), _FILL, lookup=_LOOKUP)


def _mask_names(name: str) -> list[str]:
    """The mask is a download of its own. Its version may be ahead, and may omit the orbit."""
    match = _NAME.fullmatch(name)
    if not match:
        return ["EMIT_L2A_MASK.nc"]
    version, time, orbit = int(match[1]), match[2], match[3]
    versions = range(version, version + 3)
    return [f"EMIT_L2A_MASK_{v:03}_{time}{end}.nc" for v in versions for end in (orbit, "")]


def _flags(path: str) -> QualityLayer:
    masks = [beside(path, name) for name in _mask_names(name_of(path))]
    mask = next(filter(exists, masks), None)
    if mask is None:
        return QualityLayer(masks[0], FLAG)
    with closing(backend().open_arrays(mask)) as file:
        _require(file, "/mask", f"{_BANDS}mask_bands", *_LOOKUP)
        names = file.read(f"{_BANDS}mask_bands").tolist()
        flags = tuple(at for at, name in enumerate(names) if _FLAGS.search(name))
        cube = _placed(file, CubePart("/mask", flags))
    return QualityLayer(mask, FLAG, tuple(range(len(flags))), cube)
