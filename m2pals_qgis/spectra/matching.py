"""Putting a library on a raster's bands and into its units."""

from __future__ import annotations

import numpy as np

from ..core.errors import AmbiguousInputError, BandMismatchError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from .band_names import band_keys
from .bands import Bands
from .endmember_table import is_endmember_header
from .library import Library
from .offsets import MOST_BANDS, check_offset, misfit
from .pairing_by_name import paired_by_name
from .resampling import resample, same_wavelengths
from .scale import check_scale, describe_scale, estimate_scales, implied_scale, peak
from .wavelengths import describe_span, list_bands, telling_bands, under_water_vapour

_SET_SCALES = (
    "Set the value that stands for a reflectance of 1 in the library (LIBRARY_SCALE, "
    "--library-scale) and in the raster (RASTER_SCALE, --raster-scale), such as 1, 100 or 10000. "
    "To use the values as they are, set both to 1."
)
_GUESSED = " (by its values; RASTER_SCALE, --raster-scale sets it)"
_BLACK = 1e-3  # of the library's peak


def match_library(
    library: Library,
    bands: Bands,
    sample: np.ndarray,
    *,
    scale: float | None = None,
    feedback: Feedback,
) -> np.ndarray:
    """The spectra on all the raster's bands and in its units, with NaN where they have no data.

    `sample` is (pixels, bands) as they are unmixed. `scale` is the value of reflectance 1 in the
    library, where the user states it.
    """
    check_scale(scale, "LIBRARY_SCALE, --library-scale")
    _require_surface(library, bands, scale)
    spectra = _with_black_shade(library, put_on_bands(library, bands, feedback=feedback), feedback)
    shared = bands.good & np.isfinite(spectra).any(axis=0) & np.isfinite(sample).any(axis=0)
    shared = telling_bands(shared, bands.wavelengths)
    _warn_of_noise(library, spectra, shared, bands, feedback)
    if peak(spectra[:, shared]) == 0 or peak(sample[:, shared]) == 0:
        return spectra
    stored = None if scale or library.scale else _from_stored_values(spectra, sample, shared, bands)
    if stored is not None:
        feedback.note(
            f"{library.source} holds stored values, and gets the raster's scale and offset."
        )
        return stored
    return spectra * _factor(library, spectra[:, shared], sample[:, shared], bands, scale, feedback)


def put_on_bands(library: Library, bands: Bands, *, feedback: Feedback) -> np.ndarray:
    """The spectra on all the raster's bands, in their own units."""
    if library.wavelengths is None or bands.wavelengths is None:
        named = paired_by_name(library, bands, feedback)
        return _by_position(library, bands, feedback) if named is None else named
    same = same_wavelengths(library.wavelengths, bands.wavelengths)
    # A raster's own spectra hold its zeros, which are then data.
    own = same and is_endmember_header(library.attributes)
    values = (
        library.spectra if own else _without_blanked_bands(library, library.wavelengths, feedback)
    )
    spectra = resample(
        values,
        library.wavelengths,
        bands.wavelengths,
        bands.widths,
        bands.flat_response,
        bands.responses,
    )
    if not np.isfinite(spectra[:, bands.good]).any():
        raise BandMismatchError(
            f"{library.source} ({describe_span(library.wavelengths)}) has no data for any band of "
            f"the raster ({describe_span(bands.wavelengths)}). Use another library, or correct "
            "the raster's wavelengths (WAVELENGTHS, --wavelengths)."
        )
    if same:
        feedback.note(f"{library.source} has the raster's wavelengths.")
    else:
        how = "by interpolation" if bands.widths is None else "with the bands' widths"
        how = how if bands.responses is None else "with the bands' measured responses"
        feedback.note(
            f"{library.source} was resampled {how} from {len(library.wavelengths)} bands "
            f"({describe_span(library.wavelengths)}) to the raster's {len(bands.good)}."
        )
    return spectra


def _by_position(library: Library, bands: Bands, feedback: Feedback) -> np.ndarray:
    count, total = library.spectra.shape[1], len(bands.good)
    if bands.wavelengths is not None:
        lacking, remedy = f"{library.source} has", "Head the library's bands with wavelengths."
    else:
        lacking = "The raster has" if library.wavelengths is not None else "They have"
        remedy = (
            "Name the raster's sensor (SENSOR, --sensor) or give its wavelengths (WAVELENGTHS, "
            "--wavelengths), and use a library with wavelengths."
        )
    if count not in (total, bands.good.sum()):
        raise BandMismatchError(
            f"{library.source} has {count} bands and the raster has {total}. {lacking} no "
            f"wavelengths to match them by. {remedy}"
        )
    spectra = np.full((len(library.spectra), total), np.nan)
    spectra[:, bands.good if count < total else slice(None)] = library.spectra
    both_named = band_keys(library.band_names) and band_keys([name for name in bands.names if name])
    (feedback.warn if both_named else feedback.note)(
        f"The {count} bands of {library.source} were matched by position to the raster's "
        f"{'usable bands' if count < total else 'bands'}. {lacking} no wavelengths."
    )
    return spectra


def _without_blanked_bands(
    library: Library, wavelengths: np.ndarray, feedback: Feedback
) -> np.ndarray:
    """Many libraries write 0 for the bands that water vapour hides."""
    hidden = under_water_vapour(wavelengths)
    zero = (library.spectra == 0).all(axis=0)
    # Water is black all through the shortwave infrared.
    clear = ~hidden & (wavelengths > 1500)
    blanked = zero & hidden
    if blanked.sum() < 2 or zero[clear].all():
        return library.spectra
    feedback.note(
        f"Bands {list_bands(blanked, wavelengths)} of {library.source} are 0 in every spectrum, "
        "where water vapour absorbs. They are treated as gaps."
    )
    return np.where(blanked, np.nan, library.spectra)


def _warn_of_noise(
    library: Library, spectra: np.ndarray, clear: np.ndarray, bands: Bands, feedback: Feedback
) -> None:
    """Field spectra divide by almost nothing where water vapour absorbs, and one wild value
    outweighs all other bands."""
    high = peak(spectra[:, clear])
    wild = ((spectra > 4 * high) | (spectra < -high / 2)).any(axis=0) & bands.good & ~clear
    if high and wild.any():
        feedback.warn(
            f"Spectra of {library.source} hold noise far beyond reflectance in bands "
            f"{list_bands(wild, bands.wavelengths)}. Leave out the water vapour bands, as with "
            "1340-1460,1790-1960,>2400 (EXCLUDE, --exclude)."
        )


def _with_black_shade(library: Library, spectra: np.ndarray, feedback: Feedback) -> np.ndarray:
    """Some programs cannot take a shade of 0, so their users write 0.000001."""
    high, low = np.fmax.reduce(spectra, axis=1), np.fmin.reduce(spectra, axis=1)
    is_named = np.array(
        ["shade" in name.lower() or "shadow" in name.lower() for name in library.names]
    )
    is_dark = np.maximum(high, -low) <= max(_BLACK * peak(spectra), 1e-5 * (len(spectra) == 1))
    black = is_dark & (is_named | (high - low <= 0.01 * high)) & (high > 0)
    if not black.any():
        return spectra
    names = listed([f"'{library.names[at]}'" for at in np.flatnonzero(black).tolist()])
    feedback.note(f"Nearly zero, and so taken as shade: {names} of {library.source}.")
    return np.where(black[:, None], spectra * 0, spectra)


def _require_surface(library: Library, bands: Bands, scale: float | None) -> None:
    if bands.level and not scale and not _is_picked(library):
        raise UnusableDataError(
            f"The raster holds {bands.level}, which includes the light and the haze of the air, "
            f"so the surface reflectance of {library.source} does not fit it. Draw areas instead, "
            "or download the Level 2 product. If the spectra are of the raster's kind, say so by "
            "setting their scale (LIBRARY_SCALE, --library-scale)."
        )


def _is_picked(library: Library) -> bool:
    return is_endmember_header(library.attributes) and any(library.column("row") or ())


def _from_stored_values(
    spectra: np.ndarray, pixels: np.ndarray, shared: np.ndarray, bands: Bands
) -> np.ndarray | None:
    """Spectra that were read off a product's files, without the offset that the raster now has."""
    if (
        bands.scaling is None
        or not bands.scaling[shared, 1].any()
        or peak(spectra[:, shared]) < 200
    ):
        return None
    scaled = np.where(spectra == 0, 0, spectra * bands.scaling[:, 0] + bands.scaling[:, 1])
    if np.nanmin(scaled[:, shared]) < -0.03:
        return None
    fits = [misfit(each[:, shared], pixels[:, shared]) for each in (scaled, spectra / 1e4)]
    return scaled if fits[0] < fits[1] else None


def _factor(
    library: Library,
    spectra: np.ndarray,
    pixels: np.ndarray,
    bands: Bands,
    scale: float | None,
    feedback: Feedback,
) -> float:
    library_scale = scale or library.scale
    estimate = estimate_scales(
        spectra,
        pixels,
        library_scale=library_scale,
        raster_scale=1.0 if bands.reflectance_scale else None,
        from_a_raster=is_endmember_header(library.attributes),
    )
    factor = estimate.factor
    of_library = library_scale or implied_scale(peak(spectra))
    is_own = factor == 1 and is_endmember_header(library.attributes)
    if of_library and bands.scaling is None and pixels.shape[1] <= MOST_BANDS and not is_own:
        check_offset(
            spectra / of_library,
            pixels,
            scale=factor * of_library,
            divisor=bands.reflectance_scale or 1.0,
            source=library.source,
            feedback=feedback,
        )
    levels = (
        f"The values of {library.source} reach about {peak(spectra):.3g}, "
        f"and the raster's {peak(pixels):.3g}"
    )
    if bands.reflectance_scale:
        levels += f" once divided by its scale of {bands.reflectance_scale:g}"
    if estimate.rival:
        raise AmbiguousInputError(
            f"{levels}. The library may need a factor of {factor:g} or of {estimate.rival:g}. "
            + _SET_SCALES
        )
    left_over = max(estimate.ratio / factor, factor / estimate.ratio)
    limit = 40 if factor == 1 else estimate.tolerance**2
    if left_over > limit and not (scale and bands.reflectance_scale):
        raise AmbiguousInputError(f"{levels}, which no usual scale explains. {_SET_SCALES}")
    if factor == 1:
        feedback.note(f"{library.source} is in the raster's units.")
    else:
        origin = "as set" if scale else "as it declares" if library.scale else "by its values"
        of_raster = describe_scale(estimate.raster) + ("" if bands.reflectance_scale else _GUESSED)
        if bands.reflectance_scale not in (None, 1):
            of_raster += f" once it is divided by {bands.reflectance_scale:g}"
        feedback.note(
            f"{library.source} was multiplied by {factor:g}: its reflectance scale is "
            f"{describe_scale(estimate.library)} ({origin}), and the raster's is {of_raster}."
        )
    if left_over > estimate.tolerance:
        feedback.warn(
            f"Pixels of the raster are {left_over:.3g} times "
            f"{'brighter' if estimate.ratio > factor else 'darker'} than the most similar spectra "
            f"of {library.source}, so a scale may be wrong. {_SET_SCALES}"
        )
    return factor
