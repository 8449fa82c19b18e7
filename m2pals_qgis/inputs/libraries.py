"""Spectral libraries as contributions to dictionaries, on a scene's bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..core.wording import listed
from ..feedback import Feedback
from ..geo.protocol import Layer
from ..settings.dictionaries import DictionarySettings
from ..settings.library import LibrarySettings
from ..settings.types import Source
from ..spectra.filtering import chosen_spectra
from ..spectra.gaps import settle_gaps
from ..spectra.library import Library
from ..spectra.matching import match_library
from ..spectra.readers import library_from_layer, read_library
from .contributions import Contribution
from .count_rules import StatedCount
from .names import (
    COUNT_FIELDS,
    MANY_MATERIALS,
    MATERIAL_FIELDS,
    as_name,
    find_field,
    require_field,
)
from .scene import Scene


def open_library(
    source: Source | Library, settings: LibrarySettings, feedback: Feedback
) -> Library:
    """A file, a folder, `FILE|layername=NAME`, or a table in memory."""
    if isinstance(source, Library):
        return replace(source, scale=settings.library_scale)
    if isinstance(source, Layer):
        return library_from_layer(source, feedback=feedback, scale=settings.library_scale)
    return read_library(source, feedback=feedback, scale=settings.library_scale)


def library_contributions(
    libraries: Sequence[Library],
    scene: Scene,
    settings: LibrarySettings,
    grouping: DictionarySettings,
    feedback: Feedback,
) -> list[Contribution]:
    all_materials = library_materials(libraries, settings, grouping.material_field, feedback)
    masks = chosen_spectra(libraries, settings.library_filter, feedback)
    contributions = []
    for library, materials, chosen in zip(libraries, all_materials, masks):
        if not chosen.any():
            continue
        counts = library.column(grouping.count_field, *COUNT_FIELDS) or [""] * len(materials)
        # The scale is judged before filtering, since a few dark spectra would not show it.
        spectra = match_library(
            library, scene.bands, scene.sample, scale=settings.library_scale, feedback=feedback
        )
        rows = compress(zip(library.names, materials, counts, spectra), chosen)
        for name, material, count, spectrum in rows:
            label = f"'{name}' of '{library.source}'"
            stated = StatedCount(count, label) if as_name(count) else None
            contributions.append(
                Contribution(material, library.source, label, stated, None, spectrum, as_name(name))
            )
    return contributions


def library_materials(
    libraries: Sequence[Library], settings: LibrarySettings, material_field: str, feedback: Feedback
) -> list[list[str]]:
    """The material of each spectrum of each library. `material_field` is that of the areas."""
    require_field(
        settings.library_material_field,
        "LIBRARY_MATERIAL_FIELD, --library-material-field",
        [(library.source, list(library.attributes)) for library in libraries],
        feedback,
    )
    wanted = (settings.library_material_field, material_field, *MATERIAL_FIELDS)
    return [_materials(each, find_field(each.attributes, wanted), feedback) for each in libraries]


def _materials(library: Library, column: str | None, feedback: Feedback) -> list[str]:
    names = [as_name(name) for name in library.names]
    materials = [as_name(value) for value in library.attributes[column]] if column else names
    note = f"'{library.source}': materials come from the column '{column or 'name'}'."
    distinct = len(set(materials))
    coarser = [key for key, texts in library.attributes.items() if 1 < len(set(texts)) < distinct]
    ungrouped = bool(coarser) and materials == names and 2 * distinct > len(names)
    if ungrouped:
        note += (
            f" That makes {distinct:,} materials. To group its spectra, name another "
            f"(LIBRARY_MATERIAL_FIELD, --library-material-field): {listed(coarser)}."
        )
    (feedback.warn if ungrouped and distinct > MANY_MATERIALS else feedback.note)(note)
    if unnamed := [name for name, material in zip(names, materials) if not material]:
        feedback.warn(
            f"In '{library.source}', these spectra have no '{column}', so their names are their "
            f"materials: {listed(unnamed)}."
        )
    return [material or name for name, material in zip(names, materials)]


def without_gaps(
    contributions: Sequence[Contribution], scene: Scene, feedback: Feedback, keep_all: bool = False
) -> tuple[list[Contribution], Scene]:
    """Drop the bands that spectra lack, or the spectra that lack too many."""
    spectral = [each for each in contributions if each.spectrum is not None]
    if not spectral:
        return list(contributions), scene
    good, kept = settle_gaps(
        np.array([each.spectrum for each in spectral]),
        [each.spectrum_name for each in spectral],
        [each.material for each in spectral],
        scene.bands,
        feedback=feedback,
        keep_all=keep_all,
    )
    dropped = {each for each, keep in zip(spectral, kept) if not keep}
    return [each for each in contributions if each not in dropped], scene.on_bands(good)
