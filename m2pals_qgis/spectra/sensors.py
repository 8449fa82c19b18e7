"""Band centres and widths of common multispectral sensors, in nanometres.

Landsat's are the band edges that the USGS publishes, and Sentinel-2's are ESA's for Sentinel-2A.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import SettingError
from .band_names import band_key, band_keys, colour_keys, counts_from_one
from .measured_responses import MEASURED


@dataclass(frozen=True)
class Sensor:
    """`bands` maps a band's name to its centre and width. `stacks` are the usual subsets."""

    title: str
    bands: dict[str, tuple[float, float]]
    stacks: tuple[str, ...]
    measured: dict[str, str]

    def response(self, band: str) -> np.ndarray | None:
        stated = self.measured.get(band)
        return np.array(stated.split(), dtype=float) if stated else None


def _between(edges: dict[str, tuple[int, int]]) -> dict[str, tuple[float, float]]:
    return {name: ((low + high) / 2, high - low) for name, (low, high) in edges.items()}


# fmt: off
_TM = _between({
    "1": (450, 520), "2": (520, 600), "3": (630, 690), "4": (760, 900), "5": (1550, 1750),
    "6": (10400, 12500), "7": (2080, 2350),
})
_MSS = _between({"1": (500, 600), "2": (600, 700), "3": (700, 800), "4": (800, 1100)})
_ETM = {**_TM, **_between({"4": (770, 900), "7": (2090, 2350), "8": (520, 900)})}
_OLI = _between({
    "1": (435, 451), "2": (452, 512), "3": (533, 590), "4": (636, 673), "5": (851, 879),
    "6": (1566, 1651), "7": (2107, 2294), "8": (503, 676), "9": (1363, 1384),
    "10": (10600, 11190), "11": (11500, 12510),
})
_MSI: dict[str, tuple[float, float]] = {
    "1": (442.7, 21), "2": (492.4, 66), "3": (559.8, 36), "4": (664.6, 31), "5": (704.1, 15),
    "6": (740.5, 15), "7": (782.8, 20), "8": (832.8, 106), "8A": (864.7, 21), "9": (945.1, 20),
    "10": (1373.5, 31), "11": (1613.7, 91), "12": (2202.4, 175),
}
_TM_STACKS = ("1 2 3 4", "1 2 3 4 5 7", "1 2 3 4 5 6 7")
_OLI_STACKS = (
    "2 3 4 5", "2 3 4 5 6 7", "1 2 3 4 5 6 7", "1 2 3 4 5 6 7 10", "1 2 3 4 5 6 7 9 10 11",
    "1 2 3 4 5 6 7 8 9 10 11",
)
_MSI_STACKS = (
    "2 3 4 8", "2 3 4 8 11 12", "2 3 4 5 6 7 8A 11 12", "2 3 4 5 6 7 8 8A 11 12",
    "1 2 3 4 5 6 7 8 9 11 12", "1 2 3 4 5 6 7 8 8A 9 11 12", "1 2 3 4 5 6 7 8 8A 9 10 11 12",
)
# fmt: on

SENSORS = {
    "landsat5": Sensor("Landsat 5 TM", _TM, _TM_STACKS, MEASURED["landsat5"]),
    "landsat7": Sensor("Landsat 7 ETM+", _ETM, _TM_STACKS, MEASURED["landsat7"]),
    "landsat8": Sensor("Landsat 8 OLI", _OLI, _OLI_STACKS, MEASURED["landsat8"]),
    "landsat9": Sensor("Landsat 9 OLI-2", _OLI, _OLI_STACKS, MEASURED["landsat9"]),
    "sentinel2": Sensor("Sentinel-2 MSI", _MSI, _MSI_STACKS, MEASURED["sentinel2"]),
}
LANDSAT_4 = Sensor("Landsat 4 TM", _TM, _TM_STACKS, MEASURED["landsat4"])
LANDSAT_MSS = Sensor("Landsat MSS", _MSS, ("1 2 3 4",), {})
_ALIASES = {
    r"(landsat|l|lt)0?[45](tm)?|tm": "landsat5",
    r"(landsat|l|le)0?7(etm)?|etm": "landsat7",
    r"(landsat|l|lc)0?8(oli)?|oli": "landsat8",
    r"(landsat|l|lc)0?9(oli2?)?|oli2": "landsat9",
    r"(sentinel|s)2[abc]?(msi)?|msi": "sentinel2",
}
# Names that only one sensor's products have, in capitals.
_TELLING_NAMES = {
    "sentinel2": r"B8A|B11.*B12|SCL|T\d\d[A-Z][A-Z][A-Z]_\d+T\d+_B",
    "landsat8": r"SR_B6|ST_B10|B11.*(QA_PIXEL|BQA|FMASK)",
    "landsat5": r"ST_B6",
}


def sensor_bands(
    text: str, band_names: Sequence[str], listed: str = ""
) -> tuple[Sensor, list[str], np.ndarray]:
    """The sensor, the name of each raster band in it, and their (bands, 2) centres and widths.

    The bands are those `listed`, else those that `band_names` spell out, else the usual stack.
    """
    sensor = _find_sensor(text)
    if listed:
        names = [_plain_name(name) for name in re.split(r"[,;\s]+", listed.strip(",; "))]
        if len(names) != len(band_names) or not set(names) <= set(sensor.bands):
            raise SettingError(
                f"'{listed}' must name one band of {sensor.title} for each of the raster's "
                f"{len(band_names)} bands (WAVELENGTHS, --wavelengths). "
                f"Its bands are {_spell(sensor.bands)}."
            )
    else:
        names = _spelled_out(sensor, band_names) or _by_colour(sensor, band_names)
        names = names or _usual_stack(sensor, len(band_names))
    return sensor, names, np.array([sensor.bands[name] for name in names], dtype=float)


def evident_sensor(
    all_names: Sequence[str], spectral_names: Sequence[str]
) -> tuple[str, str] | None:
    """The sensor and its list of bands, where the names of a raster's bands leave no doubt."""
    keys, text = band_keys(spectral_names), " ".join(all_names).upper()
    for name, pattern in _TELLING_NAMES.items():
        # B1 to B12 may count the bands of anything.
        only_counts = keys and counts_from_one(keys) and name == "sentinel2"
        fits = keys and set(keys) <= set(SENSORS[name].bands) and not only_counts
        if keys and fits and re.search(pattern, text):
            return name, ",".join(keys)
    return None


def foreign_bands(band_names: Sequence[str]) -> list[int]:
    """Where most names spell out a band, those that do not, such as a cloud mask in the stack."""
    unnamed = [at for at, name in enumerate(band_names) if not band_key(name)[:1].isdigit()]
    return unnamed if 2 * len(unnamed) < len(band_names) else []


def _find_sensor(text: str) -> Sensor:
    plain = re.sub(r"[^a-z0-9]", "", text.lower())
    for pattern, key in _ALIASES.items():
        if re.fullmatch(pattern, plain):
            return SENSORS[key]
    raise SettingError(
        f"The sensor '{text}' is unknown (SENSOR, --sensor). Use one of {', '.join(SENSORS)}, "
        "or give the wavelengths (WAVELENGTHS, --wavelengths)."
    )


def _spelled_out(sensor: Sensor, band_names: Sequence[str]) -> list[str]:
    # `Band 1`, `Band 2`... is what programs call any band, so it says nothing of the sensor.
    if all(name.lower() == f"band {i + 1}" for i, name in enumerate(band_names)):
        return []
    names = [key for key in map(band_key, band_names) if key[:1].isdigit()]
    if len(set(names)) != len(band_names):
        return []
    # Nor do B1 to B6, unless the sensor is commonly stacked so.
    if names == [str(i + 1) for i in range(len(names))] and " ".join(names) not in sensor.stacks:
        return []
    if unknown := [name for name in names if name not in sensor.bands]:
        raise SettingError(
            f"The raster names the bands {_spell(names)}, but {sensor.title} has no "
            f"{_spell(unknown)}. Correct the sensor (SENSOR, --sensor), or list its bands in order "
            "(WAVELENGTHS, --wavelengths)."
        )
    return names


def _by_colour(sensor: Sensor, band_names: Sequence[str]) -> list[str]:
    centres = np.array([centre for centre, _ in sensor.bands.values()])
    known = dict(zip(colour_keys(centres), sensor.bands))
    keys = band_keys(band_names) or []
    return [known[key] for key in keys] if set(keys) <= set(known) else []


def _usual_stack(sensor: Sensor, count: int) -> list[str]:
    for stack in sensor.stacks:
        if len(stack.split()) == count:
            return stack.split()
    sizes = ", ".join(str(len(stack.split())) for stack in sensor.stacks)
    raise SettingError(
        f"The raster has {count} bands, and the usual stacks of {sensor.title} have {sizes}. "
        f"List its bands in order, such as {_spell(sensor.stacks[0].split())} "
        "(WAVELENGTHS, --wavelengths)."
    )


def _plain_name(name: str) -> str:
    return name.upper().lstrip("B0")


def _spell(names: Sequence[str] | dict) -> str:
    return ",".join(f"B{name}" for name in names)
