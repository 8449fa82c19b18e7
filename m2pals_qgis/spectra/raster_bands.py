"""What is known about a raster's bands, from its metadata and from the user's settings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.errors import SettingError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.protocol import Dataset
from .band_metadata import BandMetadata
from .band_names import NO_REFLECTANCE_TAG, is_no_reflectance, strangers
from .band_settings import count_listed, parse_band_numbers, parse_list, parse_wavelength_ranges
from .bands import LEVEL_TAG, PRODUCT_TAG, Bands
from .responses import SHARES
from .scale import check_scale
from .sensors import evident_sensor, foreign_bands, sensor_bands
from .vrt_sources import band_names, metadata_through_sources, spectral_bands
from .wavelengths import describe_span, list_bands, to_nanometres, widths_in_nanometres

_THERMAL = 3000  # nm; beyond it, a band measures heat and not reflectance


def describe_bands(
    dataset: Dataset,
    *,
    feedback: Feedback,
    sensor: str | None = None,
    wavelengths: str | None = None,
    widths: str | None = None,
    bad_bands: str | None = None,
    exclude: str | None = None,
    scale: float | None = None,
) -> Bands:
    """Settings are text as users type it, and win over the metadata.

    `wavelengths` and `widths` are lists or files; with a `sensor`, `wavelengths` may list its
    band names. `bad_bands` holds band numbers and replaces the raster's own flags, or is `none`.
    `exclude` holds wavelength ranges. `scale` is the value of reflectance 1.
    """
    check_scale(scale, "RASTER_SCALE, --raster-scale")
    sensor, wavelengths, widths, bad_bands, exclude = map(
        _as_text, (sensor, wavelengths, widths, bad_bands, exclude)
    )
    spectral, names, tags = spectral_bands(dataset), band_names(dataset), dataset.tags()
    if bad_bands.lower() != "none" and count_listed(wavelengths) != len(spectral):
        spectral = _of_reflectance(dataset, names, spectral, bool(sensor), feedback)
    if sensor and not wavelengths:
        spectral = _without_foreign_bands(names, spectral, feedback)
    found = metadata_through_sources(dataset, spectral)
    if not (sensor or wavelengths) and found.wavelengths is None:
        sensor, wavelengths = evident_sensor(names, [names[band] for band in spectral]) or ("", "")
    if sensor:
        found = _of_sensor(found, sensor, [names[band] for band in spectral], wavelengths)
    elif wavelengths:
        found = _with_wavelengths(found, wavelengths, len(spectral))
    if widths:
        found = _with_widths(found, widths)
    _report(found, feedback)

    def on_all_bands(values: np.ndarray | None) -> np.ndarray | None:
        """An alpha or foreign band gets its neighbour's value, which nothing uses."""
        if values is None or found.wavelengths is None:
            return None
        nearest = np.searchsorted(spectral, np.arange(len(dataset.bands)))
        return values[np.minimum(nearest, len(spectral) - 1)]

    kept = set(spectral)
    scaling = np.array([[band.scale, band.offset] for band in dataset.bands])
    divisor = _reflectance_scale(dataset, scale, found, feedback)
    bands = Bands(
        good=np.isin(np.arange(len(dataset.bands)), spectral),
        wavelengths=on_all_bands(found.wavelengths),
        widths=on_all_bands(found.widths),
        reflectance_scale=divisor,
        flat_response=bool(sensor),
        responses=on_all_bands(found.responses),
        names=[name if band in kept else "" for band, name in enumerate(names)]
        if all(names[band] for band in spectral)
        else (),
        scaling=scaling / (divisor or 1) if PRODUCT_TAG in tags or scaling[:, 1].any() else None,
        level=tags.get(LEVEL_TAG, ""),
    )
    flagged = np.zeros(len(dataset.bands), dtype=bool)
    if found.good is not None:
        flagged[spectral] = ~found.good
    # All that products mark are bands for aerosols, water vapour or cirrus.
    why = "too sensitive to the air" if PRODUCT_TAG in tags else "flagged as bad in the raster"
    return _without_bad_bands(bands, {why: flagged}, bad_bands, exclude, feedback)


def _as_text(setting: object) -> str:
    """Python callers give numbers, lists of them and paths too."""
    if isinstance(setting, (list, tuple, range, np.ndarray)):
        items = ("-".join(map(str, np.atleast_1d(item))) for item in setting)
        return " ".join(items)
    return "" if setting is None else str(setting).strip()


def _of_reflectance(
    dataset: Dataset, names: list[str], spectral: list[int], has_sensor: bool, feedback: Feedback
) -> list[int]:
    from_product = PRODUCT_TAG in dataset.tags()
    odd = [] if has_sensor else strangers(names)
    if odd and metadata_through_sources(dataset, spectral).wavelengths is not None:
        odd = []
    others = [
        band
        for band in spectral
        if band in odd
        or is_no_reflectance(names[band])
        or (from_product and NO_REFLECTANCE_TAG in dataset.tags(band))
    ]
    # A raster of nothing else, such as an index on many dates, is meant as it is.
    if not others or len(spectral) - len(others) < 2:
        return spectral
    labels = [f"{band + 1} ({names[band]})".removesuffix(" ()") for band in others]
    feedback.note(
        f"Bands that are no surface reflectance are left out: {listed(labels, 24)}. To use them, "
        "set the bad bands to 'none' (BAD_BANDS, --bad-bands)."
    )
    return sorted(set(spectral) - set(others))


def _without_foreign_bands(names: list[str], spectral: list[int], feedback: Feedback) -> list[int]:
    foreign = [spectral[at] for at in foreign_bands([names[band] for band in spectral])]
    for band in foreign:
        feedback.warn(
            f"Band {band + 1} ('{names[band]}') names no band of the sensor as the others do, and "
            "is not used. To use it, list all bands in order (WAVELENGTHS, --wavelengths)."
        )
    return [band for band in spectral if band not in foreign]


def _of_sensor(found: BandMetadata, text: str, names: list[str], order: str) -> BandMetadata:
    sensor, bands, table = sensor_bands(text, names, order)
    place = f"{sensor.title}, as bands {', '.join(bands)}"
    measured = [sensor.response(band) for band in bands]
    responses = np.array([np.full(len(SHARES), np.nan) if r is None else r for r in measured])
    return BandMetadata(
        place, table[:, 0], table[:, 1], found.good, found.reflectance_scale, responses=responses
    )


def _with_wavelengths(found: BandMetadata, text: str, count: int) -> BandMetadata:
    setting = "WAVELENGTHS, --wavelengths"
    values = parse_list(text, "wavelength", setting)
    if len(values) != count:
        raise SettingError(
            f"{len(values)} wavelengths are given ({setting}), and the raster has {count} bands. "
            "Give one for each band."
        )
    wavelengths = to_nanometres(values)
    if wavelengths is None:
        raise SettingError(f"The wavelengths ({setting}) must be in nanometres or micrometres.")
    return replace(
        found, place="the settings", wavelengths=wavelengths, wrong_unit="", responses=None
    )


def _with_widths(found: BandMetadata, text: str) -> BandMetadata:
    setting = "WIDTHS, --widths"
    if text.lower() == "none":
        return replace(found, widths=None, responses=None)
    centres = _required(found.wavelengths, f"Band widths ({setting})")
    values = parse_list(text, "fwhm", setting)
    values = np.repeat(values, len(centres)) if len(values) == 1 else values
    widths = widths_in_nanometres(values, centres)
    if widths is None:
        raise SettingError(
            f"Give one positive width for all bands, or one for each of the raster's "
            f"{len(centres)} bands ({setting})."
        )
    return replace(found, widths=widths, responses=None)


def _required(wavelengths: np.ndarray | None, subject: str) -> np.ndarray:
    if wavelengths is None:
        raise SettingError(
            f"{subject} need the raster's wavelengths, and it has none. Name its sensor "
            "(SENSOR, --sensor) or give them (WAVELENGTHS, --wavelengths)."
        )
    return wavelengths


def _report(found: BandMetadata, feedback: Feedback) -> None:
    if found.wavelengths is None:
        feedback.note("The raster has no wavelengths.")
        return
    feedback.note(
        f"The raster's wavelengths ({describe_span(found.wavelengths)}, "
        f"{'without' if found.widths is None else 'with'} band widths) come from {found.place}."
    )
    if found.wrong_unit:
        feedback.note(
            f"Its wavelength unit, '{found.wrong_unit}', does not fit the values and is ignored."
        )


def _reflectance_scale(
    dataset: Dataset, given: float | None, found: BandMetadata, feedback: Feedback
) -> float | None:
    factor = given or found.reflectance_scale
    if factor and factor != 1 and any(np.isclose(b.scale * factor, 1) for b in dataset.bands):
        feedback.note("The reflectance scale factor repeats the bands' scale, and counts once.")
        return 1.0
    # ENVI writes 1 when it knows nothing.
    if given or (factor and factor != 1):
        return factor
    tags = dataset.tags()
    is_reflectance = PRODUCT_TAG in tags and LEVEL_TAG not in tags
    return 1.0 if is_reflectance and any(band.scale != 1 for band in dataset.bands) else None


def _without_bad_bands(
    bands: Bands, flagged: dict[str, np.ndarray], bad_bands: str, exclude: str, feedback: Feedback
) -> Bands:
    reasons = {}
    if not bad_bands:
        reasons.update(flagged)
        if bands.flat_response and bands.wavelengths is not None:
            reasons["thermal"] = bands.wavelengths > _THERMAL
    elif bad_bands.lower() != "none":
        reasons["listed in the settings"] = parse_band_numbers(bad_bands, len(bands.good))
    if exclude:
        wavelengths = _required(bands.wavelengths, "Excluded ranges (EXCLUDE, --exclude)")
        reasons["excluded"] = parse_wavelength_ranges(exclude, wavelengths)
        if not reasons["excluded"].any():
            feedback.warn(f"No band lies in the excluded range '{exclude}' (EXCLUDE, --exclude).")
    good = bands.good.copy()
    for reason, bad in reasons.items():
        if (bad & good).any():
            feedback.note(
                f"Bands dropped as {reason}: {list_bands(bad & good, bands.wavelengths)}."
            )
        good &= ~bad
    if not good.any():
        raise UnusableDataError(
            "Every band of the raster is bad or excluded. Set the bad bands (BAD_BANDS, "
            "--bad-bands; 'none' ignores the raster's flags) or exclude less (EXCLUDE, --exclude)."
        )
    return replace(bands, good=good)
