"""Which column of a library names its classes, and the filter that keeps some of its spectra."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from ..spectra.library import Library
from .names import MANY_MATERIALS, MATERIAL_FIELDS, as_name, find_field, name_key

_CLASS_WORDS = re.compile("class|level|categor|material|cover|type|group|genus|species")


def spectrum_names(library: Library) -> list[str]:
    """As a filter knows them."""
    return library.column("name") or library.names


def classes_of(library: Library, column: str) -> dict[str, list[int]]:
    """The spectra of each material that a column gives. An empty cell gives the spectrum's name."""
    spellings: dict[str, str] = {}
    classes: dict[str, list[int]] = {}
    for at, (cell, name) in enumerate(zip(library.column(column) or library.names, library.names)):
        material = as_name(cell) or as_name(name)
        classes.setdefault(spellings.setdefault(name_key(material), material), []).append(at)
    return classes


def usual_column(library: Library) -> str:
    """The one that a run takes if none is named."""
    return find_field(library.attributes, MATERIAL_FIELDS) or ""


def suggested_column(library: Library) -> str:
    """The usual one, unless another that is named like a class gives a workable number."""
    usual = usual_column(library)
    sizes = {
        column: len(classes_of(library, column))
        for column in library.attributes
        if _CLASS_WORDS.search(name_key(column))
    }
    workable = [column for column, size in sizes.items() if 2 <= size <= MANY_MATERIALS]
    if usual in workable or not workable:
        return usual
    # A first level of two classes, such as natural and built, is too coarse to unmix.
    return next((column for column in workable if sizes[column] > 2), workable[0])


def filter_without(library: Library, column: str, unwanted: Collection[str]) -> list[str]:
    """Conditions for `library_filter` that leave out the spectra with these names."""
    names, cells = spectrum_names(library), library.column(column) or library.names
    kept = [at for at, name in enumerate(names) if name not in unwanted]
    gone = set(cells) - {cells[at] for at in kept} - {""}
    if re.search("[=!<>;]", column):
        gone = set()
    conditions = [f"{column}!={_quoted(gone)}"] if gone else []
    others = {name for name, cell in zip(names, cells) if name in unwanted and cell not in gone}
    if len(others) > len(kept) > 0:
        conditions.append(f"name={_quoted(names[at] for at in kept)}")
    elif others:
        conditions.append(f"name!={_quoted(others)}")
    return conditions


def _quoted(values: Iterable[str]) -> str:
    # A filter cannot hold a quotation mark inside a value, but * stands for it.
    return ",".join('"{}"'.format(value.replace('"', "*")) for value in sorted(set(values)))
