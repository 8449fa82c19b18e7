"""The places where rasters keep their wavelengths, band widths, bad bands and scale."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import UnreadableFileError
from ..geo.archives import beside, exists, name_of, read_metadata
from ..geo.cubes import WAVELENGTH_VARIABLES, band_list
from ..geo.protocol import Dataset
from .band_labels import parse_label
from .readers.envi_header import numbers_in, parse_header
from .readers.text import decode
from .responses import RESPONSE_TAG, SHARES
from .wavelengths import stated_factor, to_nanometres, widths_in_nanometres

_WAVELENGTH_KEYS = (
    "wavelength",
    "wavelengths",
    "center wavelength",
    "central wavelength",
    "central wavelength um",
    "radiation wavelength",
    "netcdf dim wavelength",
    "netcdf dim wavelengths",
    "netcdf dim wl",
    "dim wavelength value",
    "dim wavelengths value",
)
_WIDTH_KEYS = ("fwhm", "fwhm um", "bandwidth", "full width half max")
_UNIT_KEYS = ("wavelength units", "wavelength unit", "wavelength#units")
_FLAG_KEYS = ("bbl", "good wavelengths", "good wavelength")
_SCALE_KEYS = ("reflectance scale factor",)
_VARIABLES = {
    "wavelength": WAVELENGTH_VARIABLES,
    "fwhm": ("fwhm", "FWHM"),
    "bbl": ("good_wavelengths", "good_wavelength", "bbl"),
}


@dataclass(frozen=True, eq=False)
class BandMetadata:
    """What one place says, or all of them. Arrays are (bands,), and wavelengths in nanometres."""

    place: str = ""
    wavelengths: np.ndarray | None = None
    widths: np.ndarray | None = None
    good: np.ndarray | None = None
    reflectance_scale: float | None = None
    wrong_unit: str = ""
    responses: np.ndarray | None = None


def read_band_metadata(dataset: Dataset, bands: Sequence[int]) -> BandMetadata:
    """Each fact about these bands from the best place that has it."""
    found = BandMetadata()
    for place in _places(dataset, bands):
        found = fill_in(found, place)
    return found


def fill_in(first: BandMetadata, second: BandMetadata) -> BandMetadata:
    """`first`, with what it lacks from `second`, or what that holds to more digits."""
    if second.wavelengths is not None and (
        first.wavelengths is None or _is_rounded(first.wavelengths, second.wavelengths)
    ):
        first = replace(
            first, place=second.place, wavelengths=second.wavelengths, wrong_unit=second.wrong_unit
        )
    widths = first.widths
    if widths is None or (second.widths is not None and _is_rounded(widths, second.widths)):
        widths = second.widths
    return replace(
        first,
        widths=widths,
        responses=second.responses if first.responses is None else first.responses,
        good=second.good if first.good is None else first.good,
        reflectance_scale=first.reflectance_scale or second.reflectance_scale,
    )


def _is_rounded(values: np.ndarray, precise: np.ndarray) -> bool:
    return any(
        np.array_equal(values, np.round(values, digits))
        and not np.array_equal(precise, np.round(precise, digits))
        and np.all(np.abs(values - precise) <= 0.51 * 10.0**-digits)
        for digits in (0, 1, 2)
    )


def _places(dataset: Dataset, bands: Sequence[int]) -> Iterator[BandMetadata]:
    def of_bands(domain: str) -> list[dict[str, str]]:
        shared = {k: v for k, v in _plain_keys(dataset.tags(None, domain)).items() if "unit" in k}
        return [{**shared, **_plain_keys(dataset.tags(band, domain))} for band in bands]

    def of_lists(fields: Mapping[str, str]) -> list[dict[str, str]]:
        return _split_lists(_plain_keys(fields), bands, len(dataset.bands))

    yield _interpret("its band metadata", of_bands(""))
    yield _interpret("its bands' ENVI metadata", of_bands("ENVI"))
    yield _interpret("its ENVI header", of_lists(dataset.tags(None, "ENVI")))
    yield _interpret("its metadata", of_lists(dataset.tags()))
    yield _interpret("its attributes", of_lists(_attributes(dataset)))
    yield _interpret("its IMAGERY metadata", of_bands("IMAGERY"))
    yield _interpret("its variables", of_lists(_variables(dataset)))
    for path in _sidecars(dataset.path, ".hdr") if dataset.driver != "ENVI" else ():
        fields = parse_header(_sidecar_text(path))
        if fields.get("bands", "").strip() in ("", str(len(dataset.bands))):
            yield _interpret(name_of(path), of_lists(fields))
    for path in (*_sidecars(dataset.path, ".stac.json"), *_sidecars(dataset.path, ".json")):
        entries = _stac_bands(path, name_of(dataset.path))
        if len(entries) == len(bands):
            yield _interpret(name_of(path), entries)
    names = [dataset.bands[band].description for band in bands]
    yield _interpret("its band names", _from_names(names))


def _interpret(place: str, tags: Sequence[Mapping[str, str]]) -> BandMetadata:
    """`tags` has an entry for each band."""
    unit = next((band[key] for band in tags for key in _UNIT_KEYS if key in band), "")
    stated, widths = _numbers(tags, _WAVELENGTH_KEYS), _numbers(tags, _WIDTH_KEYS)
    flags, scales = _numbers(tags, _FLAG_KEYS, default="1"), _numbers(tags, _SCALE_KEYS)
    # A list that counts from 0 holds band numbers.
    if stated is not None and 0 < np.mean(stated == 0) < 0.2 and stated.max() != len(stated) - 1:
        flags = (stated != 0) * (1 if flags is None else flags)
        stated = _without_zeros(stated)
    wavelengths = None if stated is None or "index" in unit.lower() else to_nanometres(stated, unit)
    wrong = False
    if stated is not None and wavelengths is not None and (factor := stated_factor(unit)):
        wrong = not np.allclose(stated * factor, wavelengths)
    if widths is not None:
        # Without wavelengths beside them, a typical one tells their unit.
        centres = np.full(len(widths), 1000.0) if wavelengths is None else wavelengths
        widths = widths_in_nanometres(widths, centres)
    return BandMetadata(
        place=place,
        wavelengths=wavelengths,
        widths=widths,
        good=None if flags is None else flags != 0,
        reflectance_scale=float(scales[0]) if scales is not None and 0 < scales[0] < 1e12 else None,
        wrong_unit=unit if wrong else "",
        responses=_responses(tags),
    )


def _responses(tags: Sequence[Mapping[str, str]]) -> np.ndarray | None:
    rows = np.full((len(tags), len(SHARES)), np.nan)
    for row, band in zip(rows, tags):
        values = numbers_in(band.get(RESPONSE_TAG.replace("_", " "), ""))
        if values is not None and len(values) == len(row) and np.all(np.diff(values) >= 0):
            row[:] = values
    return None if np.isnan(rows).all() else rows


def _without_zeros(wavelengths: np.ndarray) -> np.ndarray:
    """Some products give their dead bands the wavelength 0. Each gets one near its neighbours."""
    known = np.flatnonzero(wavelengths)
    return np.interp(np.arange(len(wavelengths)), known, wavelengths[known])


def _numbers(
    tags: Sequence[Mapping[str, str]], keys: Sequence[str], default: str = ""
) -> np.ndarray | None:
    """One number for each band, under the first key that gives them all."""
    for key in keys:
        if any(key in band for band in tags):
            texts = [band.get(key, default).strip("{} ").replace(",", ".") for band in tags]
            labels = [parse_label(text) for text in texts]
            if all(labels):
                return np.array([label.number for label in labels if label], dtype=float)
    return None


def _plain_keys(tags: Mapping[str, str]) -> dict[str, str]:
    return {key.lower().replace("_", " ").strip(): value for key, value in tags.items()}


def _split_lists(fields: dict[str, str], bands: Sequence[int], count: int) -> list[dict[str, str]]:
    """A dataset's lists as tags of each band. A list of another length is left from a larger
    raster that this one was cut from, and says nothing about these bands."""
    tags = [{key: fields[key] for key in _UNIT_KEYS + _SCALE_KEYS if key in fields} for _ in bands]
    for key in _WAVELENGTH_KEYS + _WIDTH_KEYS + _FLAG_KEYS:
        values = numbers_in(fields.get(key, ""))
        if values is not None and len(values) in (count, len(bands)):
            for entry, value in zip(tags, values[list(bands)] if len(values) == count else values):
                entry[key] = str(value)
    return tags


def _from_names(names: Sequence[str]) -> list[dict[str, str]]:
    labels = [label for name in names if (label := parse_label(name))]
    if len(labels) < len(names) or len({label.style for label in labels}) != 1:
        return []
    numbers = np.array([label.number for label in labels])
    if not labels[0].unit:
        # Bare numbers may count bands, years or days.
        counted = np.all(np.diff(numbers) == 1) and np.ptp(numbers) < 100
        optical = np.all((numbers >= 300) & (numbers < 15000)) or (
            np.all((numbers >= 0.3) & (numbers < 15)) and np.any(numbers % 1)
        )
        if counted or not optical or (labels[0].numbered and numbers.min() < 300):
            return []
    return [{"wavelength": str(label.number), "wavelength units": label.unit} for label in labels]


def _variables(dataset: Dataset) -> dict[str, str]:
    lists = {key: band_list(dataset, names) for key, names in _VARIABLES.items()}
    return {
        key: " ".join(f"{value:.7g}" for value in values)
        for key, values in lists.items()
        if values is not None
    }


def _attributes(dataset: Dataset) -> dict[str, str]:
    """Lists that an HDF5 cube holds itself, as Tanager's does. GDAL may put its path first."""
    if dataset.driver != "HDF5Image":
        return {}
    items = {**dataset.tags(), **dataset.tags(0)}.items()
    return {re.sub(r".*?_((good_)?wavelengths?|fwhm)$", r"\1", f"_{key}"): v for key, v in items}


def _sidecars(path: str, suffix: str) -> list[str]:
    name = name_of(path)
    names = dict.fromkeys((name + suffix, os.path.splitext(name)[0] + suffix))
    return list(filter(exists, (beside(path, each) for each in names)))


def _sidecar_text(path: str) -> str:
    """A file that only shares the raster's name must not stop the run."""
    try:
        return decode(read_metadata(path))
    except UnreadableFileError:
        return ""


def _stac_bands(path: str, raster_name: str) -> list[dict[str, str]]:
    """`eo:bands` of STAC 1.0 or `bands` of 1.1, on the raster's asset or on the item."""
    try:
        item = json.loads(_sidecar_text(path))
        assets = item.get("assets", {}).values()
        holders = [a for a in assets if os.path.basename(a.get("href", "")) == raster_name]
        for holder in (*holders, item.get("properties", {}), item):
            if entries := holder.get("eo:bands") or holder.get("bands"):
                return [
                    _plain_keys({re.sub("^eo:", "", key): str(v) for key, v in entry.items()})
                    for entry in entries
                ]
    except (ValueError, AttributeError, TypeError, RecursionError):
        pass
    return []
