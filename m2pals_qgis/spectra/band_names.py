"""What the names of bands say: which band each is, and which are no reflectance."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

NO_REFLECTANCE_TAG = "no_reflectance"
_NUMBERED = re.compile(r"(?<![A-Z0-9])(?:B|BAND[ _]?)0*(\d{1,3}A?)(?![A-Z0-9])")
_POSITION = re.compile(r"(band|layer|channel)[ _.#-]*\d+", re.IGNORECASE)
_COLOUR = re.compile(
    r"(?<![A-Z])(COASTAL|AEROSOL|BLUE|GREEN|YELLOW|RED[ _-]?EDGE|RED|NIR|NEAR[ _-]?IR"
    r"|NEAR[ _-]?INFRA[ _-]?RED|SWIR)(?:[ _-]?(\d{1,2}))?(?![A-Z0-9])"
)
_SYNONYMS = {
    "AEROSOL": "COASTAL",
    "NEARIR": "NIR",
    "NEARINFRARED": "NIR",
    "SWIR16": "SWIR1",
    "SWIR22": "SWIR2",
    "REDEDGE1": "REDEDGE",
}
# The usual centre of each, and how far a sensor's may lie from it, in nanometres.
_COLOUR_WAVELENGTHS = {
    "COASTAL": (440, 15),
    "BLUE": (485, 25),
    "GREEN": (555, 25),
    "YELLOW": (605, 15),
    "RED": (660, 25),
    "REDEDGE": (715, 25),
    "REDEDGE2": (740, 10),
    "REDEDGE3": (783, 10),
    "NIR": (835, 60),
    "SWIR1": (1630, 60),
    "SWIR2": (2200, 60),
}
_NEVER_REFLECTANCE = re.compile(
    r"(?<![A-Z0-9])(TCI|MSK|QA\d*|BQA|ST_(B\d+|[A-Z]{2,5}$)|VCID|THERMAL|LWIR\d*|TIRS?\d?"
    r"|OPTICAL_(DEPTH|THICKNESS))(?![A-Z0-9])"
)
# These may also qualify a band, as in B4_cloud_free.
_OTHER_LAYERS = re.compile(
    r"(?<![A-Z0-9])(AOT|AOD|WVP|SCL|QC|ATMOS_OPACITY|[SV][AZ]A|ZENITH|AZIMUTH|F?MASK|DATAMASK|UDM2?"
    r"|CLD(PRB)?|SNW(PRB)?|CL[MP]|CLOUDS?|QUALITY|ALPHA|TRANSPARENCY|TEMPERATURE|LST|D[EST]M"
    r"|ELEVATION|[GM]?ND[VWBSM]I|NDRE|EVI2?|M?SAVI|NBR2?)(?![A-Z0-9])"
)


def band_key(name: str) -> str:
    """`4` for B4, B04, SR_B4 and B4_sre, `RED` for Red, and empty for a name that tells nothing."""
    text = name.upper()
    if numbers := _NUMBERED.findall(text):
        return numbers[0]
    colours = {re.sub("[ _-]", "", "".join(match)) for match in _COLOUR.findall(text)}
    colours = {_SYNONYMS.get(colour, colour) for colour in colours}
    return colours.pop() if len(colours) == 1 else ""


def band_keys(names: Sequence[str]) -> list[str] | None:
    """None unless the names tell all bands apart, and do more than count them."""
    keys = [band_key(name) for name in names]
    if not keys or not all(keys) or len(set(keys)) < len(keys):
        return None
    return None if all(map(_POSITION.fullmatch, names)) and counts_from_one(keys) else keys


def counts_from_one(keys: Sequence[str]) -> bool:
    return list(keys) == [str(number) for number in range(1, len(keys) + 1)]


def is_no_reflectance(name: str) -> bool:
    """In the name of a file or a long description, only the end says what the layer is."""
    words = re.split(r"[\s_]+", re.sub(r"\.[A-Z]\w{1,3}$", "", name.upper()))
    end = "_".join(words[-3:])
    return bool(_NEVER_REFLECTANCE.search(end) or (_OTHER_LAYERS.search(end) and not band_key(end)))


def strangers(names: Sequence[str]) -> list[int]:
    """Among bands such as B2, B3 and B4, those with a name that is no band's, such as `cs_cdf`."""
    keys = [band_key(name) for name in names]
    numbered = {
        key for key, name in zip(keys, names) if key[:1].isdigit() and not _POSITION.match(name)
    }
    return [at for at, name in enumerate(names) if len(numbered) > 2 and name and not keys[at]]


def colour_keys(wavelengths: np.ndarray) -> list[str]:
    """For each broad band, the colour that it is the nearest to, or an empty text."""
    keys = [""] * len(wavelengths)
    for colour, (centre, reach) in _COLOUR_WAVELENGTHS.items():
        nearest = int(np.argmin(np.abs(wavelengths - centre)))
        if abs(wavelengths[nearest] - centre) <= reach and not keys[nearest]:
            keys[nearest] = colour
    return keys


def spectral_rank(key: str) -> float:
    """Rises with the wavelength among numbers, and among colours. A band without a key is last."""
    if key[:1].isdigit():
        return int(key.removesuffix("A")) + 0.5 * key.endswith("A")
    return _COLOUR_WAVELENGTHS.get(key, (np.inf,))[0]
