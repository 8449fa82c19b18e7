"""The endmember table: a CSV file with a row for each spectrum. A stored format.

The header is `name, material, source, row, col, x, y`, then the bands in the raster's order, as
nanometres, names such as `B4`, or `band_1`..., then any further metadata columns. An empty cell is
a dropped band.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

from .band_labels import METADATA_MARK, parse_label
from .band_names import band_keys
from .library import Library
from .safe_csv import format_number, write_csv

COLUMNS = ("name", "material", "source", "row", "col", "x", "y")


def is_endmember_header(header: Iterable[str]) -> bool:
    return tuple(cell.lower() for _, cell in zip(COLUMNS, header)) == COLUMNS


def write_endmember_table(path: str | os.PathLike, library: Library) -> None:
    """Columns of `library.attributes` that the table lacks follow the bands."""
    metadata: dict[str, Sequence[object]] = {key: [""] * len(library.names) for key in COLUMNS}
    metadata.update({_metadata_heading(key): texts for key, texts in library.attributes.items()})
    metadata["name"] = library.names
    is_named = band_keys(library.band_names) and all(map(parse_label, library.band_names))
    if library.wavelengths is None and is_named:
        bands = list(library.band_names)
    elif library.wavelengths is None:
        bands = [f"band_{band + 1}" for band in range(library.spectra.shape[1])]
    else:
        bands = [format_number(wavelength) for wavelength in library.wavelengths]
    fixed = len(COLUMNS)
    rows = (
        [*facts[:fixed], *spectrum.tolist(), *facts[fixed:]]
        for facts, spectrum in zip(zip(*metadata.values()), library.spectra)
    )
    write_csv(path, [[*COLUMNS, *bands, *list(metadata)[fixed:]], *rows])


def _metadata_heading(key: str) -> str:
    """A column headed `2013` or `B3` would read back as a band."""
    return f"{key}{METADATA_MARK}" if parse_label(key) else key
