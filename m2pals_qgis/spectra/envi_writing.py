"""Writing an ENVI spectral library with its class table, for ENVI, MESMA and EnMAP-Box."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .library import Library
from .readers.text import decode, read_bytes
from .safe_csv import format_number, write_csv

_JOIN_COLUMN = "spectra names"


def envi_paths(path: Path) -> dict[str, Path]:
    """The library's `data`, `header` and `classes` files.

    `NAME.hdr` or `NAME.csv` may be something else, such as an image's header. Such a file stays,
    and the library gets `NAME.sli.hdr` or `NAME.sli.csv`.
    """

    def beside(suffix: str, mark: str) -> Path:
        short, long = path.with_suffix(suffix), Path(f"{path}{suffix}")
        taken = short.is_file() and not re.search(mark, decode(read_bytes(short, 2000)).lower())
        return long if taken or long.exists() else short

    header, classes = beside(".hdr", "spectral library"), beside(".csv", f"^{_JOIN_COLUMN}")
    return {"data": path, "header": header, "classes": classes}


def write_envi_library(library: Library, *, data: str, header: str, classes: str) -> None:
    """Gaps are NaN, and bands without any value are flagged as bad."""
    listed = _joining_names(library.names)
    count, bands = library.spectra.shape
    fields = {
        "description": "{Spectral library written by m2pals}",
        "samples": bands,
        "lines": count,
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "spectra names": "{\n " + ",\n ".join(listed) + "}",
        "bbl": _numbers(np.isfinite(library.spectra).any(axis=0)),
    }
    if library.scale:
        fields["reflectance scale factor"] = format_number(library.scale)
    if library.wavelengths is not None:
        fields["wavelength units"] = "Nanometers"
        fields["wavelength"] = _numbers(library.wavelengths)
    if library.widths is not None:
        fields["fwhm"] = _numbers(library.widths)
    lines = ["ENVI", *(f"{key} = {value}" for key, value in fields.items()), ""]
    Path(header).write_text("\n".join(lines), encoding="utf-8", errors="replace")
    Path(data).write_bytes(library.spectra.astype("<f4").tobytes())
    columns = {
        key: texts
        for key, texts in library.attributes.items()
        if any(texts) and key.casefold() not in (_JOIN_COLUMN, "name")
    }
    rows = zip(listed, library.names, *columns.values())
    write_csv(classes, [[_JOIN_COLUMN, "name", *columns], *rows], marked=False)


def _joining_names(names: Iterable[str]) -> list[str]:
    """Other programs join the class table by these, so they differ, and read the same in a
    header's list and in a CSV file. The table keeps the true names too."""
    taken: dict[str, str] = {}
    repeats: Counter[str] = Counter()
    for name in names:
        plain = " ".join(re.sub(r"""[,{};="]|^[\s'+\-@=,{};"]+""", " ", name).split()) or "_"
        unique = plain
        while unique.casefold() in taken:
            repeats[plain] += 1
            unique = f"{plain} {repeats[plain] + 1}"
        taken[unique.casefold()] = unique
    return list(taken.values())


def _numbers(values: Iterable[float]) -> str:
    return "{\n " + "\n ".join(textwrap.wrap(", ".join(map(format_number, values)), 78)) + "}"
