"""Telling a file's format from its content, and calling its reader."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Callable

from ...core.errors import MissingFieldError
from ...feedback import Feedback
from ...geo.backend import backend
from ...geo.envi_rois import is_roi_text
from ..library import Library
from ..limits import MAX_FILE_BYTES, check_limit
from . import asd, envi, gis_exports, instrument_text, layers, usgs
from .cells import NoSpectraError, cell_text
from .table import read_table, refuse_too_many_rows
from .text import decode, read_bytes, read_text, split_cells

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc", ".prn")
SHEET_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_LAYER_SUFFIXES = (".shp", ".dbf", ".fgb")
_HEAD_BYTES = 16_384
_TEXT_FORMATS = (
    (usgs.is_old_usgs_text, usgs.read_old_usgs_text),
    (instrument_text.is_envi_plot, instrument_text.read_envi_plot),
    (instrument_text.is_svc, instrument_text.read_svc),
    (instrument_text.is_ecostress, instrument_text.read_ecostress),
    (instrument_text.is_spectral_evolution, instrument_text.read_spectral_evolution),
)


def read_file(path: Path, layer: str | None, feedback: Feedback) -> list[Library]:
    """The file's spectra, in several parts where they differ in their bands."""
    head, suffix = read_bytes(path, _HEAD_BYTES), path.suffix.lower()
    check_limit(path.name, path.stat().st_size, MAX_FILE_BYTES, "bytes")
    if head.startswith(b"SQLite format 3\0"):
        tables = layers.geopackage_layers(path)
        readers = {name: partial(layers.read_layer, t, feedback) for name, t in tables.items()}
        return _read_one_of(readers, layer, path, feedback)
    if suffix in SHEET_SUFFIXES and head.startswith((b"PK", b"\xd0\xcf")):
        check_limit(path.name, _unpacked_bytes(path), MAX_FILE_BYTES, "unpacked bytes")
        sheets = backend().read_sheets(str(path))
        readers = {name: partial(_read_sheet, rows, path.name) for name, rows in sheets.items()}
        return _read_one_of(readers, layer, path, feedback)
    if suffix in _LAYER_SUFFIXES:
        name = layer or next((name for name, _ in backend().list_layers(str(path))), "")
        return layers.read_layer(backend().read_layer(str(path), name), feedback)
    if is_envi(path):
        return [envi.read_envi(path, feedback)]
    if asd.is_asd(head):
        return [asd.read_asd(path, feedback)]
    return _read_text_file(path, feedback)


def is_envi(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in (".sli", ".hdr"):
        return True
    header = None if suffix in TEXT_SUFFIXES else envi.find_header(path)
    return header is not None and envi.find_data(header) in (path, None)


def describes_other_files(path: Path) -> bool:
    """True for the files of a folder that are read with a spectrum, or hold none."""
    if path.suffix.lower() == ".hdr" or path.name.lower().endswith(".ancillary.txt"):
        return True
    return usgs.describes_bands(path, decode(read_bytes(path, 300)))


def _read_text_file(path: Path, feedback: Feedback) -> list[Library]:
    text = read_text(path)
    head = text[:_HEAD_BYTES]
    if head.lstrip().startswith("{"):
        return layers.read_layer(layers.geojson_layer(text, path.name), feedback)
    if usgs.is_usgs_text(head):
        return [usgs.read_usgs_text(path, text, feedback)]
    if is_roi_text(head):
        return [gis_exports.read_rois(path, text)]
    for recognises, read in _TEXT_FORMATS:
        if recognises(head):
            return [read(path, text.split("\n"))]
    refuse_too_many_rows(text, path.name)
    try:
        rows = split_cells(text, path.name)
        signature = gis_exports.read_signature(path, rows)
        return [signature] if signature else read_table(rows, path.name)
    except NoSpectraError:
        header = envi.find_header(path)
        data = header and envi.find_data(header)
        if not data or envi.find_class_table(data) != path:
            raise
        feedback.note(f"{path.name} is the class table of {data.name}, which is read with it.")
        return [envi.read_envi(data, feedback)]


def _unpacked_bytes(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as book:
            return sum(entry.file_size for entry in book.infolist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return 0  # an old workbook is no archive, and GDAL reports a damaged one


def _read_sheet(rows: list[list[object]], source: str) -> list[Library]:
    width = max(map(len, rows), default=0)
    return read_table([[*map(cell_text, row), *[""] * (width - len(row))] for row in rows], source)


def _read_one_of(
    readers: Mapping[str, Callable[[], list[Library]]],
    wanted: str | None,
    path: Path,
    feedback: Feedback,
) -> list[Library]:
    """The wanted layer or sheet, or else the first that holds spectra."""
    if wanted:
        if wanted not in readers:
            raise MissingFieldError(
                f"{path.name} has no layer or sheet '{wanted}'. "
                f"Choose one of: {', '.join(readers)}."
            )
        return readers[wanted]()
    errors = []
    for name, read in readers.items():
        try:
            parts = read()
        except NoSpectraError as error:
            errors.append(error)
            continue
        if len(readers) > 1:
            feedback.note(
                f"Of {', '.join(readers)} in {path.name}, '{name}' is read. For another, "
                f"give the file as {path.name}|layername=NAME."
            )
        return parts
    raise errors[0] if errors else NoSpectraError(f"{path.name} has no table. Choose another file.")
