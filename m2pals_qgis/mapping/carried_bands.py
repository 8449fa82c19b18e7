"""Brings a model that travels in an endmember table to another image's bands and scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..endmembers.choosing import Choice

_REACH = 0.02  # of a wavelength
_MOST_GUESSED = 0.1  # of the model's bands


def bands_to_carry(choice: Choice) -> dict[str, Any]:
    """A stored format. The sum of the endmembers shows the scale."""
    bands = choice.scene.bands
    return {
        "bands": np.flatnonzero(bands.good),
        "wavelengths": None if bands.wavelengths is None else bands.wavelengths[bands.good],
        "endmembers": choice.spectra.sum(axis=0),
    }


def onto_carried_bands(stored: Mapping[str, Any], choice: Choice) -> np.ndarray | None:
    """The (stored bands, used bands) matrix that makes this image's pixels like the model's own.

    None if the image lacks too many of those bands.
    """
    bands = choice.scene.bands
    if bands.wavelengths is None or stored["wavelengths"] is None:
        own, used, reach = stored["bands"], np.flatnonzero(bands.good), 0.0
    else:
        own, used, reach = stored["wavelengths"], bands.wavelengths[bands.good], _REACH
    if np.array_equal(own, used):
        moving = np.eye(len(own))
    elif np.mean(np.abs(own[:, None] - used).min(axis=1) > reach * own) <= _MOST_GUESSED:
        order = np.argsort(used)
        moving = np.array(
            [np.interp(own, used[order], row) for row in np.eye(len(used))[:, order]]
        ).T
    else:
        return None
    # The endmembers were brought to this image's scale, and the model follows them.
    scale = np.linalg.norm(stored["endmembers"]) / np.linalg.norm(moving @ choice.spectra.sum(0))
    return moving * scale
