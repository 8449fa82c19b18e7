"""From a file, a folder or a layer to one finished library."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import UnreadableFileError
from ...feedback import Feedback
from ...geo.paths import split_layer
from ...geo.protocol import Layer
from ..combining import combine
from ..library import Library
from ..limits import MAX_FILES, check_limit
from ..scale import check_scale
from ..wavelengths import describe_span, telling_bands, widths_in_nanometres
from .cells import NoSpectraError
from .envi import find_class_table, is_image
from .formats import SHEET_SUFFIXES, TEXT_SUFFIXES, describes_other_files, is_envi, read_file
from .layers import read_layer
from .text import cannot_read

_FOLDER_SUFFIXES = (*TEXT_SUFFIXES, *SHEET_SUFFIXES, ".asd", ".sig", ".sed", ".gpkg", ".geojson")
_FILLS = (-999.0, -9999.0, -99999.0, -32767.0, -32768.0, 65535.0)
_FILLS_ON_0_1 = (-1.0, -99.0, 999.0, 9999.0, 32767.0)
_HUGE = 1e20  # the USGS's -1.23e34, and the largest floats


def read_library(
    path: str | os.PathLike,
    *,
    feedback: Feedback,
    scale: float | None = None,
) -> Library:
    """A file or a folder of files. Values stay as stored, unless the parts differ in scale.

    `FILE|layername=NAME` names a sheet or a GeoPackage's table. `scale` is the value of
    reflectance 1, where the user states it.
    """
    name, layer = split_layer(path)
    location = Path(name)
    # Values may be anything, and are judged once they are read.
    with np.errstate(all="ignore"):
        try:
            if os.path.isdir(location):
                parts = _read_folder(location, feedback)
            else:
                parts = _read_file(location, layer, feedback)
        except OSError as error:
            raise cannot_read(location, error) from error
        source = parts[0].source if parts and location.is_file() else location.absolute().name
        return _finish(parts, source, scale, feedback)


def library_from_layer(layer: Layer, *, feedback: Feedback, scale: float | None = None) -> Library:
    """A table in memory, in any layout that a file may have."""
    with np.errstate(all="ignore"):
        library = _finish(read_layer(layer, feedback), layer.name, scale, feedback)
    return replace(library, files=(layer.path,) if layer.path else ())


def is_read_from_file(path: str | os.PathLike) -> bool:
    """True where QGIS's view of a file is no guide, since it takes a numeric header for data."""
    return Path(path).suffix.lower() in (*TEXT_SUFFIXES, *SHEET_SUFFIXES)


def _read_file(path: Path, layer: str | None, feedback: Feedback) -> list[Library]:
    parts = read_file(path, layer, feedback)
    return [replace(part, files=part.files or (str(path),)) for part in parts]


def _read_folder(folder: Path, feedback: Feedback) -> list[Library]:
    files = _library_files(folder)
    parts, skipped = [], []
    for path in files:
        feedback.check()
        try:
            found = _read_file(path, None, feedback)
        except NoSpectraError:
            skipped.append(path.name)
            continue
        for part in found:
            place = {"file": path.name, "folder": path.absolute().parent.name}
            added = {k: [v] * len(part.names) for k, v in place.items() if not part.column(k)}
            parts.append(replace(part, attributes={**part.attributes, **added}))
    if not parts:
        raise UnreadableFileError(f"The folder {folder} holds no spectra. Choose another.")
    if skipped:
        feedback.warn(
            f"Files without spectra are skipped ({len(skipped)}): {', '.join(skipped[:5])}."
        )
    return parts


def _library_files(folder: Path) -> list[Path]:
    """The files that may hold spectra, in subfolders too, in the order of their names."""
    files: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not re.match(r"\.|__|errorbars", name))
        files += [Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$"))]
        check_limit(folder.absolute().name, len(files), MAX_FILES, "files")
    files = [path for path in files if path.is_file()]
    libraries = {path for path in files if is_envi(path) and not is_image(path)}
    class_tables = {find_class_table(path) for path in libraries}
    return [
        path
        for path in files
        if path in libraries
        or re.fullmatch(r"\.\d{3}", path.suffix)
        or path.suffix.lower() in _FOLDER_SUFFIXES
        if path not in class_tables and not describes_other_files(path)
    ]


def _finish(parts: list[Library], source: str, scale: float | None, feedback: Feedback) -> Library:
    check_scale(scale, "LIBRARY_SCALE, --library-scale")
    for warning in (warning for part in parts for warning in part.warnings):
        feedback.warn(warning)
    parts = [_cleaned(part, scale) for part in parts if part.names]
    if not any(np.isfinite(part.spectra).any() for part in parts):
        raise UnreadableFileError(f"{source} holds no values. Choose a file with spectra.")
    library = _named(combine(parts, source, feedback=feedback))
    _warn_of_mixed_scales(library, feedback)
    wavelengths = library.wavelengths
    count, bands = library.spectra.shape
    feedback.note(
        f"{source} holds {count} {'spectrum' if count == 1 else 'spectra'} of {bands} bands "
        f"({'no wavelengths' if wavelengths is None else describe_span(wavelengths)})."
    )
    return library


def _cleaned(part: Library, scale: float | None) -> Library:
    gaps = ~(np.abs(part.spectra) < _HUGE) | np.isin(part.spectra, _FILLS)
    gaps |= np.isin(part.spectra, _FILLS_ON_0_1) & _is_on_0_1(part.spectra[~gaps])
    widths = None
    if part.widths is not None and part.wavelengths is not None:
        widths = widths_in_nanometres(part.widths, part.wavelengths)
    spectra = np.where(gaps, np.nan, part.spectra)
    return replace(part, spectra=spectra, widths=widths, scale=scale or part.scale)


def _is_on_0_1(values: np.ndarray) -> bool:
    return bool(np.count_nonzero((values > 0) & (values < 1)) > values.size / 2)


def _warn_of_mixed_scales(library: Library, feedback: Feedback) -> None:
    """One factor serves a whole file, so rows pasted in from another would be nearly black."""
    known = np.isfinite(library.spectra).any(axis=0)
    values = np.nan_to_num(library.spectra[:, telling_bands(known, library.wavelengths)])
    peaks = values.max(axis=1)
    small = np.flatnonzero((peaks > 0.02) & (peaks <= 1))
    if len(small) and (np.median(values, axis=1) > 5).any():
        feedback.warn(
            f"{library.source} seems to mix scales: {len(small)} of its spectra, such as "
            f"'{library.names[small[0]]}', stay under 1, and others reach {peaks.max():.3g}. "
            "Put each scale in a file of its own."
        )


def _named(library: Library) -> Library:
    """Every spectrum gets a name, and the metadata a column of names."""
    stem = Path(library.source).stem
    single = len(library.names) == 1
    files = library.column("file") or [""] * len(library.names)
    names = [
        name or (Path(file).stem if file else stem if single else f"{stem} {number}")
        for number, (name, file) in enumerate(zip(library.names, files), 1)
    ]
    attributes = {
        key: [text or name for text, name in zip(texts, names)] if key.lower() == "name" else texts
        for key, texts in library.attributes.items()
    }
    if library.column("name") is None:
        attributes = {"name": names, **attributes}
    return replace(library, names=names, attributes=attributes)
