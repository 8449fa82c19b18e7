"""Band files in any order, and adjoining tiles, as one stack."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.errors import BandMismatchError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.archives import name_of
from ..geo.backend import backend
from ..geo.grid import Grid
from ..geo.marks import known_quality
from ..spectra.band_names import NO_REFLECTANCE_TAG, band_key, is_no_reflectance, spectral_rank
from ..spectra.vrt_sources import band_names, metadata_through_sources, spectral_bands
from .description import band_tags, product_tags
from .input_image import InputImage
from .product import ProductBand
from .stacks import Piece, Stack, StackedBand
from .whole import stack_of

_SAME_PLACE = 0.9  # of the box around both


def joined(images: Sequence[InputImage], feedback: Feedback) -> Stack:
    """Images of one place are its bands, and places are tiles. The finest pixel size counts."""
    products = list({each.path: each for image in images for each in image.products}.values())
    stacks = _without_other_layers([_as_stack(image) for image in images], bool(products), feedback)
    _require_one_map(stacks)
    places: list[list[Stack]] = []
    for stack in sorted(stacks, key=_order):
        same = (place for place in places if _share(place[0].grid, stack.grid) > _SAME_PLACE)
        if (place := next(same, None)) is None:
            places.append(place := [])
        place.append(stack)
    tiles = [_bands_of(place) for place in places]
    for tile in tiles[1:]:
        _require_same_bands(tiles[0], tile)
    if len(tiles) > 1:
        feedback.note(f"{len(tiles)} tiles are joined.")
    bands = [
        alike[0]._replace(pieces=[piece for band in alike for piece in band.pieces])
        for alike in zip(*tiles)
    ]
    if len(places[0]) > 1:
        names = dict.fromkeys(band.info.description or _file(band) for band in bands)
        feedback.note(f"The bands are, in order: {listed(list(names), 24)}.")
    grid = _around([stack.grid for stack in stacks])
    return Stack(grid, bands, product_tags(products) if products else {})


def _as_stack(image: InputImage) -> Stack:
    dataset = image.dataset
    if image.is_whole and image.products[0].cube:
        raise UnusableDataError(
            f"A VRT cannot join '{name_of(dataset.path)}' to other files. Open each as a GeoTIFF "
            "(.tif) first, and join those."
        )
    if image.is_whole and not image.products[0].image:
        return stack_of(image.products[0])
    spectral, names = spectral_bands(dataset), band_names(dataset)
    found = metadata_through_sources(dataset, spectral)
    if len(names) == 1 and not (band_key(names[0]) or is_no_reflectance(names[0])):
        names = [os.path.splitext(name_of(dataset.path))[0]]
    tags: list[dict[str, str]] = [{} for _ in names]
    for at, band in enumerate(spectral):
        if found.wavelengths is not None:
            known = ProductBand(
                "", found.wavelengths[at], None if found.widths is None else found.widths[at]
            )
            has_response = found.responses is not None and not np.isnan(found.responses[at, 0])
            response = found.responses[at] if found.responses is not None and has_response else None
            tags[band] = band_tags(replace(known, response=response))
        if found.good is not None:
            tags[band]["bbl"] = str(int(found.good[at]))
        if found.reflectance_scale:
            tags[band]["reflectance_scale_factor"] = f"{found.reflectance_scale:.10g}"
        if NO_REFLECTANCE_TAG in dataset.tags(band):
            tags[band][NO_REFLECTANCE_TAG] = "yes"
    bands = [
        StackedBand(
            replace(info, description=name, has_mask=False),
            tags[at],
            [Piece(dataset.path, at, dataset.grid)],
        )
        for at, (info, name) in enumerate(zip(dataset.bands, names))
    ]
    return Stack(dataset.grid, bands, {})


def _file(band: StackedBand) -> str:
    return name_of(band.pieces[0].path)


def _without_other_layers(
    stacks: Sequence[Stack], of_products: bool, feedback: Feedback
) -> Sequence[Stack]:
    """A quality layer stays as a band, where no product would supply it."""

    def is_other(stack: Stack) -> bool:
        name = stack.bands[0].info.description if len(stack.bands) == 1 else _file(stack.bands[0])
        is_layer = len(stack.bands) == 1 or "_TCI" in name
        return is_layer and is_no_reflectance(name) and (of_products or not known_quality(name))

    kept = [stack for stack in stacks if not is_other(stack)]
    if kept and (others := [_file(stack.bands[0]) for stack in stacks if is_other(stack)]):
        feedback.note(f"Left out as no surface reflectance: {listed(others)}.")
    return kept or stacks


def _order(stack: Stack) -> tuple:
    band = stack.bands[0]
    words = re.split(r"(\d+)", band.pieces[0].path)
    by_name = [word.zfill(20) if word.isdigit() else word for word in words]
    rank = spectral_rank(band_key(band.info.description))
    return float(band.tags.get("wavelength", np.inf)), rank, by_name


def _require_one_map(stacks: Sequence[Stack]) -> None:
    first = stacks[0]
    for stack in stacks:
        ours, theirs = first.grid, stack.grid
        names = f"'{_file(first.bands[0])}' and '{_file(stack.bands[0])}'"
        if ours.crs and theirs.crs and not backend().same_crs(ours.crs, theirs.crs):
            raise UnusableDataError(
                f"{names} have different coordinate systems. Warp one to the other's, or unmix "
                "each by itself."
            )
        is_plain = all(
            g.transform
            and g.transform[1] > 0 > g.transform[5]
            and g.transform[2] == g.transform[4] == 0
            for g in (ours, theirs)
        )
        if not is_plain and (ours.window, ours.transform) != (theirs.window, theirs.transform):
            raise UnusableDataError(
                f"{names} differ in their grids, and one is rotated or has no georeference. Warp "
                "them to one grid first."
            )


def _box(grid: Grid) -> np.ndarray:
    """West and south, then east and north."""
    return np.sort(grid.to_map(np.array([[0, 0], [grid.width, grid.height]])), axis=0)


def _share(first: Grid, second: Grid) -> float:
    if (first.window, first.transform) == (second.window, second.transform):
        return 1.0
    boxes = np.array([_box(first), _box(second)])
    common = np.maximum(boxes[:, 1].min(axis=0) - boxes[:, 0].max(axis=0), 0)
    return float(common.prod() / (boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)).prod())


def _around(grids: Sequence[Grid]) -> Grid:
    finest = min(grids, key=lambda grid: abs(grid.transform[1]) if grid.transform else 1)
    if finest.transform is None or len({(grid.window, grid.transform) for grid in grids}) == 1:
        return finest
    corners = finest.to_pixels(np.concatenate([_box(grid) for grid in grids]))
    start, end = corners.min(axis=0).round(), corners.max(axis=0).round()
    (west, north), (width, height) = finest.to_map(start[None])[0].tolist(), (end - start).tolist()
    transform = (west, finest.transform[1], 0.0, north, 0.0, finest.transform[5])
    return Grid(int(height), int(width), transform, max(grid.crs for grid in grids))


def _identity(band: StackedBand) -> str:
    return band_key(band.info.description) or band.tags.get("wavelength", "")


def _bands_of(place: Sequence[Stack]) -> list[StackedBand]:
    seen: dict[str, str] = {}
    for stack in place:
        for band in stack.bands:
            if _identity(band) in seen:
                raise BandMismatchError(
                    f"'{seen[_identity(band)]}' and '{_file(band)}' hold the same band of the same "
                    "place. Give the files of one date, and one file for each band."
                )
        seen.update({_identity(band): _file(band) for band in stack.bands if _identity(band)})
    return [band for stack in place for band in stack.bands]


def _require_same_bands(first: Sequence[StackedBand], second: Sequence[StackedBand]) -> None:
    names = f"The tiles of '{_file(first[0])}' and '{_file(second[0])}'"
    keys = [[band_key(band.info.description) for band in tile] for tile in (first, second)]
    centres = [[float(b.tags.get("wavelength", "nan")) for b in tile] for tile in (first, second)]
    if keys[0] != keys[1] or np.any(np.abs(np.divide(centres[0], centres[1]) - 1) > 0.01):
        raise BandMismatchError(
            f"{names} differ in their bands, of which they have {len(first)} and {len(second)}. "
            "Give the same bands for every tile."
        )
    rules = [
        [
            (
                b.info.dtype,
                b.info.scale,
                b.info.offset,
                str(b.info.nodata),
                b.tags.get("reflectance_scale_factor"),
            )
            for b in tile
        ]
        for tile in (first, second)
    ]
    if rules[0] != rules[1]:
        raise UnusableDataError(
            f"{names} differ in their type, scale, offset or nodata value. Open each as a GeoTIFF "
            "(.tif) first, and join those."
        )
