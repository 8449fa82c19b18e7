"""A whole product as one raster."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from ..core.errors import UnreadableFileError
from ..feedback import Feedback
from ..geo.archives import exists, name_of, split_archive
from ..geo.backend import backend
from ..geo.grid import Grid
from ..geo.opening import open_dataset
from .description import Description, band_info, band_tags, product_tags
from .product import Product, lacks
from .stacks import Piece, Stack, StackedBand


def describe_product(product: Product) -> Description:
    tags, files = product_tags([product]), product_files([product])
    if not (product.cube or product.image):
        stack = stack_of(product)
        infos, each_tags = [b.info for b in stack.bands], [b.tags for b in stack.bands]
        return Description(infos, each_tags, tags, files, xml=stack.xml())
    if product.image and not exists(product.image):
        raise lacks(product.title, product.path, [name_of(product.image)])
    opened = product.cube.open() if product.cube else open_dataset(product.image, Feedback())
    with closing(opened):
        require_band_count(product, len(opened.bands))
        infos = list(map(band_info, opened.bands, product.bands))
    return Description(infos, list(map(band_tags, product.bands)), tags, files, product.cube)


def require_band_count(product: Product, count: int) -> None:
    if count != len(product.bands):
        raise UnreadableFileError(
            f"'{name_of(product.image)}' has {count} bands, and '{name_of(product.path)}' lists "
            f"{len(product.bands)}. Download the product again, or rename a changed image."
        )


def product_files(products: Sequence[Product]) -> list[str]:
    """Those beside the pixels' own, and the archives that hold them."""
    files = [file for p in products for file in (p.path, *(layer.file for layer in p.quality))]
    archives = [packed[0] for file in files if (packed := split_archive(file))]
    return list(dict.fromkeys([*filter(exists, files), *archives]))


def stack_of(product: Product) -> Stack:
    """For a product with a file for each band. One that would not be used may be missing."""
    present = [band for band in product.bands if band.file and exists(band.file)]
    if missing := [band for band in product.bands if band.good and band not in present]:
        remedy = "Download it whole, or join the band files that it has with Open image."
        names = [name_of(band.file) or band.name for band in missing]
        raise lacks(product.title, product.path, names, remedy if present else "")
    grids, stacked = {}, []
    for band in present:
        with closing(backend().open_raster(band.file)) as file:
            grids[band.file], info = file.grid, replace(file.bands[0], has_mask=False)
        if grids[band.file].transform is None:
            raise lacks(product.title, product.path, [f"the georeference of {name_of(band.file)}"])
        piece = Piece(band.file, 0, grids[band.file])
        stacked.append(StackedBand(band_info(info, band), band_tags(band), [piece]))
    grid = grids.get(product.grid_file, grids[present[0].file])
    return Stack(_coarsened(grid, product.coarser), stacked, product_tags([product]))


def _coarsened(grid: Grid, factor: float) -> Grid:
    if factor == 1 or grid.transform is None:
        return grid
    height, width = (max(round(side / factor), 1) for side in (grid.height, grid.width))
    steps = (1, grid.width / width, grid.height / height) * 2
    return Grid(height, width, tuple(a * b for a, b in zip(grid.transform, steps)), grid.crs)
