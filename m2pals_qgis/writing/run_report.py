"""Hands a finished run to its report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..endmembers.choosing import Choice
from ..mapping.thumbnails import ThumbnailCanvas
from ..report.content import RunContent
from ..report.run_page import write_run_page

_SPECTRA_FOR_A_SPREAD = 400


def write_report(
    path: str, record: Mapping[str, Any], choice: Choice, canvas: ThumbnailCanvas
) -> None:
    bands = choice.scene.bands
    offered: dict[str, list[np.ndarray]] = {}
    for pool in choice.pools:
        offered.setdefault(pool.material, []).append(pool.dictionary.atoms)
    content = RunContent(
        record,
        canvas.thumbnails(),
        np.array([each.spectrum for each in choice.endmembers]),
        {material: _thinned(atoms) for material, atoms in offered.items()},
        bands.wavelengths,
        bands.good,
        "Reflectance" if bands.reflectance_scale else "Image value",
    )
    write_run_page(path, content)


def _thinned(dictionaries: list[np.ndarray]) -> np.ndarray:
    step = sum(map(len, dictionaries)) // _SPECTRA_FOR_A_SPREAD + 1
    return np.vstack([atoms[::step] for atoms in dictionaries])
