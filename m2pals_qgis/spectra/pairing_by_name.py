"""Pairs a library's bands with a raster's by their names, where wavelengths cannot."""

from __future__ import annotations

import numpy as np

from ..core.errors import BandMismatchError
from ..core.wording import listed
from ..feedback import Feedback
from .band_names import band_keys, colour_keys, counts_from_one, spectral_rank
from .bands import Bands
from .library import Library

_BROAD_BANDS = 20


def paired_by_name(library: Library, bands: Bands, feedback: Feedback) -> np.ndarray | None:
    """The spectra on all the raster's bands, or None if the names do not decide."""
    spectral = [band for band, name in enumerate(bands.names) if name]
    count = library.spectra.shape[1]
    names = library.band_names if len(library.band_names) == count else ()
    theirs, ours = band_keys(names), band_keys([bands.names[band] for band in spectral])
    if theirs and _are_colours(theirs) and not _are_colours(ours):
        if bands.wavelengths is None or len(bands.good) > _BROAD_BANDS:
            return None
        spectral = np.flatnonzero(bands.good).tolist()
        ours = colour_keys(bands.wavelengths[spectral])
    elif ours and library.wavelengths is not None and count <= _BROAD_BANDS:
        theirs = _keys_by_wavelength(library.wavelengths, ours)
        names = [f"{wavelength:g} nm" for wavelength in library.wavelengths]
    if not theirs or not ours or _are_colours(theirs) != _are_colours(ours):
        return None
    # B1 to B6 may only count the columns of a stack that starts at another band.
    counted = counts_from_one(theirs) or counts_from_one(ours)
    if counted and set(theirs) != set(ours) and count in (len(ours), bands.good.sum()):
        return None
    pairs = {band: theirs.index(key) for band, key in zip(spectral, ours) if key and key in theirs}
    labels = [bands.names[band] if bands.names else f"band {band + 1}" for band in spectral]
    if bands.good[list(pairs)].sum() < min(2, bands.good.sum()):
        raise BandMismatchError(
            f"{library.source} has the bands {listed(names)}, and the raster has "
            f"{listed(labels)}. Name them alike, or head the library's bands with wavelengths."
        )
    spectra = np.full((len(library.spectra), len(bands.good)), np.nan)
    spectra[:, list(pairs)] = library.spectra[:, list(pairs.values())]
    feedback.note(
        f"The bands of {library.source} were paired by name with the raster's: "
        f"{listed([f'{names[own]} with band {band + 1}' for band, own in pairs.items()], 13)}."
    )
    spare = [name for own, name in enumerate(names) if own not in pairs.values()]
    if spare and bands.good.sum() > bands.good[list(pairs)].sum():
        feedback.warn(
            f"The raster has no {listed(spare)} of {library.source}, which lacks some of its "
            "bands in turn. Check that both are of one sensor."
        )
    return spectra


def _are_colours(keys: list[str] | None) -> bool:
    return keys is not None and not any(key[:1].isdigit() for key in keys)


def _keys_by_wavelength(wavelengths: np.ndarray, ours: list[str]) -> list[str] | None:
    """The raster's names for a library's bands. Numbers rise with the wavelength."""
    if _are_colours(ours):
        keys = colour_keys(wavelengths)
        return keys if set(ours) <= set(keys) else None
    if len(wavelengths) != len(ours) or np.any(np.diff(wavelengths) <= 0):
        return None
    return sorted(ours, key=spectral_rank)
