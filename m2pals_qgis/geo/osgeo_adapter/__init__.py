"""The backend on GDAL's own Python bindings, which every QGIS has.

Pixels travel as plain buffers: `gdal_array` fails to import wherever numpy was upgraded under it.
"""

from .arrays import as_wkt, fetch, open_arrays
from .calls import gdal_version
from .geometry import polygonize, rasterize, reproject, same_crs
from .rasters import as_vrt, bounded_cache, create_raster, open_raster
from .vectors import list_layers, read_layer, read_sheets, write_layer

__all__ = [
    "as_vrt",
    "as_wkt",
    "bounded_cache",
    "create_raster",
    "fetch",
    "gdal_version",
    "list_layers",
    "open_arrays",
    "open_raster",
    "polygonize",
    "rasterize",
    "read_layer",
    "read_sheets",
    "reproject",
    "same_crs",
    "write_layer",
]
