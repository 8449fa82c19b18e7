"""Band metadata through a VRT, which usually drops what its sources know."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.errors import M2palsError
from ..geo.archives import name_of
from ..geo.backend import backend
from ..geo.protocol import Dataset
from ..geo.vrt_bands import band_sources
from .band_metadata import BandMetadata, fill_in, read_band_metadata

_MAX_DEPTH = 5


def metadata_through_sources(
    dataset: Dataset, bands: Sequence[int], depth: int = 0
) -> BandMetadata:
    """The dataset's own metadata, filled in from the first source of each band."""
    own = read_band_metadata(dataset, bands)
    sources = {band: found[0] for band, found in band_sources(dataset).items()}
    if depth >= _MAX_DEPTH or not bands or not all(band in sources for band in bands):
        return own
    paths = dict.fromkeys(sources[band][0] for band in bands)
    described = {path: _describe(path, depth + 1) for path in paths}
    picks = []
    for band in bands:
        path, source_band = sources[band][:2]
        metadata, source_bands = described[path]
        if source_band not in source_bands:
            return own
        picks.append((metadata, source_bands.index(source_band)))

    def gathered(field: str, default: bool | None = None) -> np.ndarray | None:
        arrays = [(getattr(metadata, field), position) for metadata, position in picks]
        values = [default if array is None else array[position] for array, position in arrays]
        return None if any(value is None for value in values) else np.array(values)

    scales = {metadata.reflectance_scale for metadata, _ in picks}
    rescaled = any(sources[band].rescaled for band in bands)
    inherited = BandMetadata(
        place=f"its source {name_of(next(iter(paths)))}",
        wavelengths=gathered("wavelengths"),
        widths=gathered("widths"),
        responses=gathered("responses"),
        good=gathered("good", True),
        reflectance_scale=scales.pop() if len(scales) == 1 and not rescaled else None,
    )
    return fill_in(own, inherited)


def band_names(dataset: Dataset) -> list[str]:
    """Each band's description, or the name of its file in a stack of files."""
    sources = band_sources(dataset)
    stacked = len({found[0].path for found in sources.values()}) == len(dataset.bands)
    return [
        name_of(sources[band][0].path) if stacked and not info.description else info.description
        for band, info in enumerate(dataset.bands)
    ]


def spectral_bands(dataset: Dataset) -> list[int]:
    return [band for band, info in enumerate(dataset.bands) if not info.is_alpha]


def _describe(path: str, depth: int) -> tuple[BandMetadata, list[int]]:
    try:
        source = backend().open_raster(path)
    except M2palsError:
        return BandMetadata(), []  # reading the pixels reports it
    try:
        bands = spectral_bands(source)
        return metadata_through_sources(source, bands, depth), bands
    finally:
        source.close()
